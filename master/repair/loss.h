// Giving up data that cannot be rebuilt, so that its group serves again (R14).
#pragma once

#include <vector>

#include "absl/status/status.h"
#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// Whether the partition's decode has met blocks that it cannot rebuild, and may not give up; or its
// restore has met damage, or lacks a disk.
bool IsDamaged(const ClusterMap& map, const ServerLiveness& liveness, PartitionId partition);

// Whether the partition needs a disk or an accepted loss, if its group cannot go on as it is.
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
// The dead must be dead in the stored map too. That is when their leases from the master are over,
// and are not renewed even if saving `next` fails in a way that leaves it on the disk. Leases
// from earlier leaders may run for `earlier_leases_left` all the same.
absl::Status AcceptLosses(ClusterMap& next, const ServerLiveness& liveness,
                          const std::vector<GroupId>& groups, Duration earlier_leases_left);

}  // namespace thermos
