// Servers that have been told to stop. The planner moves their primaries.
#pragma once

#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "master/repair/mover.h"

namespace thermos {

// Whether at least k servers stay. If not, the whole cluster is stopping, and handing roles over is
// pointless.
bool ClusterGoesOn(const ClusterMap& map, const ServerLiveness& liveness);

// Takes each leaving server out of its backup roles, so that no writer waits for it when it is
// gone. It keeps its complete backup roles until its primaries have moved.
void ReleaseLeavingBackups(ClusterMap& next, const ServerLiveness& liveness, const Mover& mover);

// Whether a leaving server should keep running, because it has a role that can still be handed over
// or released.
bool GainsByStaying(const ClusterMap& map, const ServerLiveness& liveness, const Mover& mover,
                    ServerId server);

}  // namespace thermos
