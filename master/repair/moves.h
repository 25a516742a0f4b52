// Following a move from its fills to its commit, or to its cancellation (R13).
#pragma once

#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "master/repair/group_history.h"

namespace thermos {

// Commits the moves whose fills are complete. A move of a primary first tells it to hand over, and
// commits once it says that it has. Cancels the moves that have failed or stalled. Groups that
// differ from `stored` are left to CancelDisturbedMoves.
void AdvanceMoves(ClusterMap& next, const ClusterMap& stored, const ServerLiveness& liveness,
                  const GroupHistory& history);

// A move's fills are for the roles and epochs with which it began, so it ends when those change.
void CancelDisturbedMoves(ClusterMap& next, const ClusterMap& stored);

// Whether a heartbeat that `liveness` has heard lets a move of `map` be committed.
bool EndsHandover(const ClusterMap& map, const ServerLiveness& liveness,
                  const internal::Heartbeat& heartbeat);

}  // namespace thermos
