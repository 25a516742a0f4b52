// Runs Redis clients' commands on a node.
#pragma once

#include <memory>

#include "cacheserver/request/job.h"
#include "common/net/client_memory.h"
#include "common/redis/batch.h"

namespace thermos::redis {

// The backend serves one loop, to which `node` and `scheduler` belong.
std::unique_ptr<Backend> NewNodeBackend(JobRunner& node, net::Scheduler& scheduler,
                                        const net::ClientMemory& memory, net::Dialer dial);

}  // namespace thermos::redis
