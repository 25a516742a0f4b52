// The part of the cluster map that clients see.
#pragma once

#include "common/map/cluster_map.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

v1::SlotMap ToSlotMap(const ClusterMap& map);

}  // namespace thermos
