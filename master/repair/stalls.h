// Servers that reach the master but not each other (R14, R15).
#pragma once

#include <optional>
#include <string>

#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "master/repair/group_history.h"

namespace thermos {

// Where a backup has held up a primary for two time-outs, takes that backup out of the group; or
// the primary, if it alone is held up, and by all of its complete backups.
void ResolveStalls(ClusterMap& next, const ServerLiveness& liveness, const GroupHistory& history);

// For status: the links on which leases come too late, if there are any, and what to do.
std::optional<std::string> DescribeSlowLinks(const ClusterMap& map, const ServerLiveness& liveness);

}  // namespace thermos
