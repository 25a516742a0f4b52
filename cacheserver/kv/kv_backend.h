// Runs the batches of the gRPC API on a node.
#pragma once

#include <memory>

#include "cacheserver/request/job.h"
#include "common/diagnostics/diagnostics.h"
#include "common/kv/batch.h"
#include "common/net/client_memory.h"

namespace thermos {

// The backend serves one loop, to which `node` and `scheduler` belong.
std::unique_ptr<KvBackend> NewKvBackend(JobRunner& node, net::Scheduler& scheduler,
                                        const net::ClientMemory& memory, Diagnostics& diagnostics);

}  // namespace thermos
