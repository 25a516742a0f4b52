// Giving up data that cannot be rebuilt, so that its group serves again (R14).
#pragma once

#include <vector>

#include "absl/status/status.h"
#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// Whether the partition's decode has met blocks that it cannot rebuild, and whose loss is not
// accepted; or its restore has met damage, or lacks a disk.
bool IsDamaged(const ClusterMap& map, const ServerLiveness& liveness, PartitionId partition);

// Whether the partition, in a group that cannot go on as it is, needs a restore from disk or an
// accepted loss.
bool IsLost(const ClusterMap& map, const ServerLiveness& liveness, PartitionId partition);

// Whether the group is stopped or has a damaged partition.
bool NeedsLossAccepted(const ClusterMap& map, const ServerLiveness& liveness, GroupId group);
std::vector<GroupId> GroupsNeedingLossAccepted(const ClusterMap& map,
                                               const ServerLiveness& liveness);

// What accepting the loss in `groups` would give up.
v1::AcceptLossResponse ListLosses(const ClusterMap& map, const ServerLiveness& liveness,
                                  const std::vector<GroupId>& groups);

// Takes dead servers and incomplete backups out of `groups`, and gives each lost partition a new
// primary, which reads it from disk where that keeps more. FAILED_PRECONDITION says why that cannot
// be done yet; then nothing has changed.
//
// The dead servers must be dead in the stored map too. Only then are their leases from the master
// over, and not renewed even if a save of `next` fails but reaches the disk. Leases from earlier
// leaders may still run for `earlier_leases_left`.
absl::Status AcceptLosses(ClusterMap& next, const ServerLiveness& liveness,
                          const std::vector<GroupId>& groups, Duration earlier_leases_left);

}  // namespace thermos
