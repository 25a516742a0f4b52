// What the loss of a whole zone would do. Servers without a zone count as one zone.
#pragma once

#include <vector>

#include "common/map/cluster_map.h"
#include "master/control/roster.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// Whether a group can be placed on `servers` so that no zone has more than m of its roles.
bool CanSurviveAZone(const ClusterMap& map, const Roster& roster,
                     const std::vector<ServerId>& servers);

v1::ClusterStatus::Zones SurveyZones(const ClusterMap& map, const Roster& roster);

}  // namespace thermos
