// The Redis proxy's real connections to the cacheservers.
#pragma once

#include <functional>
#include <memory>

#include "master/resp/network.h"

namespace asio {
class io_context;
}  // namespace asio

namespace thermos::resp {

using MapSource = std::function<std::shared_ptr<const ClusterMap>()>;

// For the thread that runs `io`.
std::unique_ptr<Network> NewSocketNetwork(asio::io_context& io, MapSource map);

}  // namespace thermos::resp
