// Checking and recording what an operator asks of the planner. A refusal changes nothing.
#pragma once

#include <string>

#include "absl/status/status.h"
#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

absl::Status RecordDrain(ClusterMap& next, const ServerLiveness& liveness,
                         const v1::DrainRequest& request);

// Removes every run of the server with this name from the map, with its drain and its placements.
// Fails while a run is alive or holds a role, or while its disk has part of a partition's newest
// copy.
absl::Status RemoveServer(ClusterMap& next, const ServerLiveness& liveness,
                          const std::string& name);

absl::Status RecordPlacement(ClusterMap& next, const v1::MoveRequest& request);

}  // namespace thermos
