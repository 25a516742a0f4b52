// The Redis proxy's connections to the cacheservers.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "common/net/stream.h"
#include "master/proxy/redis/upstream.h"

namespace thermos::redis {

using MapSource = std::function<std::shared_ptr<const ClusterMap>()>;
// Whether the master has stopped hearing from a server, though it may not be dead yet.
using SilenceSource = std::function<bool(ServerId)>;
// The Redis port of the master that clients are passed on to; empty for none. Any thread may ask.
using LeaderSource = std::function<std::string()>;

// The pool serves one loop, to which `scheduler` and `dial` belong.
std::unique_ptr<Upstreams> NewUpstreamPool(net::Scheduler& scheduler, net::Dialer dial,
                                           MapSource map, SilenceSource is_silent,
                                           LeaderSource leader);

}  // namespace thermos::redis
