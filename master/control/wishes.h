// Checking and recording what an operator asks of the planner. A refusal changes nothing.
#pragma once

#include "absl/status/status.h"
#include "common/map/cluster_map.h"
#include "master/control/roster.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

absl::Status RecordDrain(ClusterMap& next, const Roster& roster, const v1::DrainRequest& request);

absl::Status RecordPlacement(ClusterMap& next, const v1::MoveRequest& request);

}  // namespace thermos
