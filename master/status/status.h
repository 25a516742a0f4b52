// The cluster's state, for operators.
#pragma once

#include <string>

#include "common/map/cluster_map.h"
#include "master/membership/options.h"
#include "master/membership/server_liveness.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// Goes by who is heard from now, which the map may not have caught up with.
v1::ClusterStatus StatusOf(const ClusterMap& map, const ServerLiveness& liveness);

// The servers that have joined a master without a map, and nothing more.
v1::ClusterStatus StatusWithoutMap(const ServerLiveness& liveness);

// What the first map waits for, and what to do about it.
std::string WhyForming(const ControllerOptions& options, const ServerLiveness& liveness);

}  // namespace thermos
