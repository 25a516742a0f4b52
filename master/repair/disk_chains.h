// Keeping track of the disks that have each partition's newest copy (R16).
#pragma once

#include "absl/status/status.h"
#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"

namespace thermos {

// Fails unless the server's data directory is blank or belongs to `cluster`. That is kNone for a
// master without a map.
absl::Status CheckDisk(const internal::DiskReport& disk, ClusterId cluster);

// Makes each chain end with its primary's disk. If the primary has no disk, the chain is dropped,
// because the older copies then go stale. Call on every map before it is stored, so that no primary
// writes before its disk is in the chain.
void ExtendChains(ClusterMap& next);

// Cuts a chain back to its primary's disk when that has a checkpoint.
void ShortenChains(ClusterMap& next, const ServerLiveness& liveness);

}  // namespace thermos
