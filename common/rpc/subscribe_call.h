// Kv.Subscribe, the same on a cacheserver and on a master.
#pragma once

#include <memory>

#include "common/net/client_memory.h"
#include "common/redis/pubsub/broker.h"
#include "common/rpc/call.h"

namespace thermos::rpc {

// The broker must be that of the call's loop.
std::shared_ptr<Call> NewSubscribeCall(redis::Broker& broker, net::ClientMemory& memory);

}  // namespace thermos::rpc
