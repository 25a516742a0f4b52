// Giving vacant backup roles to servers, and following their fills (R7, R12).
#pragma once

#include <cstdint>

#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "master/repair/group_history.h"

namespace thermos {

// Keeps a new server's link busy, and yet lets the groups that need it most finish first.
inline constexpr uint32_t kMaxFillsPerServer = 4;

// Completes the fills that all k primaries have finished, starts again those that failed, and
// gives up those that have made no progress for long.
void AdvanceFills(ClusterMap& next, const ServerLiveness& liveness, const GroupHistory& history);

// Starts fills, least protected groups first. Groups that differ from `stored` wait for the next
// version, when the history knows whom they have just lost.
void StartFills(ClusterMap& next, const ClusterMap& stored, const ServerLiveness& liveness,
                const GroupHistory& history);

}  // namespace thermos
