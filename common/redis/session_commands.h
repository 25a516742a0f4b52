// The commands that need no key and no map, which both servers answer alike.
#pragma once

#include "common/redis/session.h"
#include "common/redis/syntax/codec.h"
#include "common/redis/syntax/command.h"

namespace thermos::redis {

// Runs a command of Scope::kLocal, or of Scope::kControl other than EXEC and WATCH.
void RunSessionCommand(const Invocation& invocation, Session& session, ReplyWriter& out);

}  // namespace thermos::redis
