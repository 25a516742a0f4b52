// The Redis proxy's real connections to the cacheservers.
#pragma once

#include <functional>
#include <memory>

#include "master/proxy/redis/upstream.h"

namespace asio {
class io_context;
}  // namespace asio

namespace thermos::redis {

using MapSource = std::function<std::shared_ptr<const ClusterMap>()>;
// Whether the master has stopped hearing from a server, though it may not be dead yet.
using SilenceSource = std::function<bool(ServerId)>;

// For the thread that runs `io`.
std::unique_ptr<Network> NewSocketNetwork(asio::io_context& io, MapSource map,
                                          SilenceSource is_silent);

}  // namespace thermos::redis
