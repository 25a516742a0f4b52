// The commands of Scope::kCluster: subscribing, SCRIPT KILL and CONFIG SET.
#pragma once

#include <functional>
#include <string_view>

#include "common/redis/batch.h"

namespace thermos::redis {

// `done` gets the encoded replies, perhaps before it returns. The session must last until then.
void RunClusterCommand(const Invocation& invocation, Session& session, Backend& backend,
                       const std::function<void(std::string_view replies)>& done);

// Whether a client of RESP2 may send it while it has subscriptions.
bool IsForSubscribers(const Command& command);

}  // namespace thermos::redis
