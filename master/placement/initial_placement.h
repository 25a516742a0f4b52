// The roles of a new cluster.
#pragma once

#include "common/map/cluster_map.h"

namespace thermos {

// Gives every role of `map` a holder. Its groups must have their shape and no holders, and it must
// list at least k+m servers, all alive. Each group is spread over zones and machines as evenly as
// it can be. Within that, each server gets its fair share of the primaries, and of the backups.
void PlaceInitialRoles(ClusterMap& map);

}  // namespace thermos
