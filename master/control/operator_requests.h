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

// Takes every run of this name off the list, with its drain and its placements. Refuses while one
// is alive or holds a role, or a partition's newest copy is partly on its disk.
absl::Status RemoveServer(ClusterMap& next, const ServerLiveness& liveness,
                          const std::string& name);

absl::Status RecordPlacement(ClusterMap& next, const v1::MoveRequest& request);

}  // namespace thermos
