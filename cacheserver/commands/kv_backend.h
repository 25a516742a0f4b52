// Runs the batches of the gRPC API on a node.
#pragma once

#include <memory>

#include "cacheserver/request/job.h"
#include "common/diagnostics/diagnostics.h"
#include "common/kv/batch.h"
#include "common/net/client_memory.h"

namespace thermos {

// For the loop that `node` and `scheduler` stand for.
std::unique_ptr<KvBackend> NewKvBackend(JobRunner& node, net::Scheduler& scheduler,
                                        const net::ClientMemory& memory, Diagnostics& diagnostics);

}  // namespace thermos
