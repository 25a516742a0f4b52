// Servers that reach the master but not each other (R14, R15).
#pragma once

#include <optional>
#include <string>

#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "master/repair/group_history.h"

namespace thermos {

// Takes a backup out of its group when it has held up a primary for two time-outs. If all complete
// backups hold up the same primary and no other, that primary is taken out instead.
void ResolveStalls(ClusterMap& next, const ServerLiveness& liveness, const GroupHistory& history);

// For status: the links on which leases come too late, if there are any, and what to do.
std::optional<std::string> DescribeSlowLinks(const ClusterMap& map, const ServerLiveness& liveness);

}  // namespace thermos
