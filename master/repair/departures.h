// Servers that have been told to stop. The planner moves their primaries.
#pragma once

#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "master/repair/mover.h"

namespace thermos {

// With fewer than k servers staying, the cluster is going down, whatever is handed over.
bool ClusterGoesOn(const ClusterMap& map, const ServerLiveness& liveness);

// Takes a leaving server out of its backup roles, so that no writer waits for it when it is gone.
// Those that are complete protect their groups until its primaries have moved.
void ReleaseLeavingBackups(ClusterMap& next, const ServerLiveness& liveness, const Mover& mover);

// Whether a leaving server has a role that it can hope to be rid of.
bool GainsByStaying(const ClusterMap& map, const ServerLiveness& liveness, const Mover& mover,
                    ServerId server);

}  // namespace thermos
