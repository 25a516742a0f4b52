// Makes a cluster look like one Redis, by forwarding to the cacheservers' Redis ports.
#pragma once

#include <memory>

#include "common/metrics/latencies.h"
#include "common/resp/executor.h"
#include "master/resp/network.h"

namespace thermos::resp {

// Records each round in `latencies`.
std::unique_ptr<Backend> NewProxyBackend(std::unique_ptr<Network> network,
                                         metrics::Latencies& latencies);

}  // namespace thermos::resp
