// What status says of the disk logs.
#pragma once

#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// Sets `on_disk`, clears `settled` while a chain is yet to be cut back, and adds problems.
void AddDiskStatus(const ClusterMap& map, const ServerLiveness& liveness,
                   v1::ClusterStatus& status);

}  // namespace thermos
