// What a port does for scripts itself.
#pragma once

#include <string>

#include "common/redis/session.h"

namespace thermos::redis {

// Gives a request with Access::kScripted its ScriptCall. If it cannot run, says why in `error`. The
// map may be null.
bool FindScript(Invocation& invocation, Session& session, const ClusterMap* map,
                std::string& error);

void ScriptExists(Args args, Session& session, ReplyWriter& out);
void ScriptFlush(Args args, Session& session, ReplyWriter& out);
// These are for the other processes of the cluster.
void ClusterScript(Args args, Session& session, ReplyWriter& out);
void ClusterCaller(Args args, Session& session, ReplyWriter& out);
void ClusterKill(Args args, Session& session, ReplyWriter& out);

}  // namespace thermos::redis
