// The cluster's state, for operators.
#pragma once

#include <string>

#include "common/map/cluster_map.h"
#include "master/config/options.h"
#include "master/membership/server_liveness.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// The status goes by which servers are heard from now. The map may not show that yet.
v1::ClusterStatus StatusOf(const ClusterMap& map, const ServerLiveness& liveness);

// The status of a master without a map. It lists only the servers that have joined.
v1::ClusterStatus StatusWithoutMap(const ServerLiveness& liveness);

// What the first map waits for, and what to do about it.
std::string WhyForming(const ControllerOptions& options, const ServerLiveness& liveness);

}  // namespace thermos
