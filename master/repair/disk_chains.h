// Keeping track of the disks that have each partition's newest copy (R16).
#pragma once

#include "absl/status/status.h"
#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"

namespace thermos {

// Fails unless the directory is blank or of `cluster`, which is none for a master without a map.
absl::Status CheckDisk(const internal::DiskReport& disk, ClusterId cluster);

// Ends each chain at its primary's disk, and drops it if there is none, because the older copies
// then go stale. Call on every map before it is stored, so that no write precedes its span.
void ExtendChains(ClusterMap& next);

// Cuts a chain back to its primary's disk when that has a checkpoint.
void ShortenChains(ClusterMap& next, const ServerLiveness& liveness);

}  // namespace thermos
