// What the servers' reports say about room for roles.
#pragma once

#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "master/placement/memory_figures.h"
#include "master/repair/group_history.h"

namespace thermos {

// Leaves out the servers that are short of memory, or that moves have lately failed to reach.
MemoryFigures SurveyMemory(const ClusterMap& map, const ServerLiveness& liveness,
                           const GroupHistory& history);

}  // namespace thermos
