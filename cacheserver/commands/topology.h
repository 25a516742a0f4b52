// The slot map, as a Redis Cluster node would describe it.
//
// Every server appears as a master, and none as a replica. A Redis node is one or the other, and
// clients keep one role for each address: told that a primary is also a replica, redis-py and
// node-redis leave it out when they send FLUSHDB or SCAN to all masters.
#pragma once

#include "common/map/cluster_map.h"
#include "common/redis/command.h"
#include "common/redis/session.h"
#include "common/resp/reply_writer.h"

namespace thermos::redis {

// Runs a command of Scope::kTopology. `map` is null until the cluster has formed.
void RunTopologyCommand(const Invocation& invocation, const ServerInfo& self, const ClusterMap* map,
                        Session& session, ReplyWriter& out);

}  // namespace thermos::redis
