// Makes a cluster look like one Redis, by forwarding to the cacheservers' Redis ports.
#pragma once

#include <memory>

#include "common/metrics/latencies.h"
#include "common/net/client_memory.h"
#include "common/redis/batch.h"
#include "master/proxy/redis/upstream.h"

namespace thermos::redis {

// Records each round in `latencies`.
std::unique_ptr<Backend> NewProxyBackend(std::unique_ptr<Network> network,
                                         metrics::Latencies& latencies,
                                         const net::ClientMemory& memory);

}  // namespace thermos::redis
