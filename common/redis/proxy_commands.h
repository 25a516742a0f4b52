// The commands by which a master prepares a server for the requests that it forwards. The server is
// a cacheserver, or the master that leads.
#pragma once

#include <optional>

#include "common/redis/batch.h"

namespace thermos::redis {

// Whether the session is a master's. If not, writes an error.
bool IsFromProxy(const Session& session, ReplyWriter& out);

void ClusterProxy(Args args, Session& session, ReplyWriter& out);
void ClusterResume(Args args, Session& session, ReplyWriter& out);
void ClusterResp(Args args, Session& session, ReplyWriter& out);
void ClusterDb(Args args, Session& session, ReplyWriter& out);
void ClusterClient(Args args, Session& session, ReplyWriter& out);
void ClusterTurn(Args args, Session& session, ReplyWriter& out);
void ClusterUnawait(Args args, Session& session, ReplyWriter& out);
void ClusterStep(Args args, Session& session, ReplyWriter& out);
void ClusterWatched(Args args, Session& session, ReplyWriter& out);
void ClusterUnwatch(Args args, Session& session, ReplyWriter& out);

// For CLUSTER WATCH: the id to watch its keys under. Null if it has written an error.
std::shared_ptr<const WatchId> HoldWatchForProxy(Args args, Session& session, ReplyWriter& out);

// CLUSTER AWAIT. Each signal is pushed as its id and its number.
void AwaitForProxy(Args args, Backend& backend, Session& session, ReplyWriter& out);

// A watch's id as these commands have it.
inline std::string WordOf(WatchId id) { return std::to_string(static_cast<int64_t>(id)); }

}  // namespace thermos::redis
