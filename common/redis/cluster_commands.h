// The commands of Scope::kCluster, whose replies may wait for every cacheserver.
#pragma once

#include "common/redis/cluster_call.h"

namespace thermos::redis {

void RunClusterCommand(const ClusterCall& call);

// Whether a client of RESP2 may send it while it has subscriptions.
bool IsForSubscribers(const Command& command);

}  // namespace thermos::redis
