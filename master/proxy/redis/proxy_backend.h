// Makes a cluster look like one Redis, by forwarding to the cacheservers' Redis ports.
#pragma once

#include <memory>

#include "common/metrics/latencies.h"
#include "common/net/client_memory.h"
#include "common/redis/batch.h"
#include "master/proxy/redis/sequencer.h"

namespace thermos::redis {

// The backend serves one loop, to which `scheduler` and `map` belong. Records each round in
// `latencies`.
std::unique_ptr<Backend> NewProxyBackend(Sequencer& sequencer, net::Scheduler& scheduler,
                                         MapSource map, metrics::Latencies& latencies,
                                         const net::ClientMemory& memory, net::Dialer dial);

}  // namespace thermos::redis
