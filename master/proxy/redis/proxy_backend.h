// Makes a cluster look like one Redis, by forwarding to the cacheservers' Redis ports.
#pragma once

#include <memory>

#include "common/base/result_budget.h"
#include "common/metrics/latencies.h"
#include "common/redis/batch.h"
#include "master/proxy/redis/upstream.h"

namespace thermos::redis {

// Records each round in `latencies`. Replies that wait for others count against `budget`.
std::unique_ptr<Backend> NewProxyBackend(std::unique_ptr<Network> network,
                                         metrics::Latencies& latencies,
                                         ResultBudget* budget = nullptr);

}  // namespace thermos::redis
