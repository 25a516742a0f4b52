// What the servers' reports say about room for roles.
#pragma once

#include "common/map/cluster_map.h"
#include "master/control/group_history.h"
#include "master/control/roster.h"
#include "master/placement/memory.h"

namespace thermos {

// Leaves out the servers that are short of memory, or that moves have lately failed to reach.
Memory SurveyMemory(const ClusterMap& map, const Roster& roster, const GroupHistory& history);

}  // namespace thermos
