// Giving vacant backup roles to servers, and following their fills (R7, R12).
#pragma once

#include <cstdint>

#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "master/repair/group_history.h"

namespace thermos {

// This many keep a new server's link busy, and still let the least protected groups finish first.
inline constexpr uint32_t kMaxFillsPerServer = 4;

// Completes the fills that all k primaries have finished, restarts those that have failed, and
// gives up those that have made no progress for long.
void AdvanceFills(ClusterMap& next, const ServerLiveness& liveness, const GroupHistory& history);

// Starts fills, least protected groups first. A group that differs from `stored` waits for the next
// version, because only then does the history know which servers it has just lost.
void StartFills(ClusterMap& next, const ClusterMap& stored, const ServerLiveness& liveness,
                const GroupHistory& history);

}  // namespace thermos
