// SLOWLOG and LATENCY. On a master they merge what it and each cacheserver has noted.
#pragma once

#include <functional>
#include <vector>

#include "absl/status/statusor.h"
#include "common/diagnostics/slow_log.h"
#include "common/redis/cluster_call.h"

namespace thermos::redis {

void RunSlowLogCommand(const ClusterCall& call);
void RunLatencyCommand(const ClusterCall& call);

// Gives `done` the newest `count` of `own` and of the cacheservers' entries, the newest first. It
// fails if a server that counts as alive does not answer within ServerLinks::kPatience.
void GatherSlowLog(ServerLinks& links, std::vector<SlowCommand> own, size_t count,
                   std::function<void(absl::StatusOr<std::vector<SlowCommand>>)> done);

}  // namespace thermos::redis
