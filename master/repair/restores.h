// Bringing partitions back from disk, where memory cannot rebuild them (R16).
#pragma once

#include <string>
#include <vector>

#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "master/repair/failover.h"

namespace thermos {

// A server refuses a map that is older than its disk, because such a map would restore stale
// copies. DisksAgreeWithMap is false until every live server with data has accepted a map.
// NewerThanMap names the servers that have refused it.
bool DisksAgreeWithMap(const ServerLiveness& liveness);
std::vector<std::string> NewerThanMap(const ServerLiveness& liveness);

// The disks of the partition's chain that no live server has.
std::vector<DiskId> MissingDisks(const ClusterMap& map, PartitionId partition);

// Whether live servers have all of the partition's newest copy; and whether they have any of it.
bool IsWhollyOnDisks(const ClusterMap& map, PartitionId partition);
bool IsPartlyOnDisks(const ClusterMap& map, PartitionId partition);

// Takes the missing disks out of the partition's chain, which must keep one, and starts an epoch
// that reads the rest. False if no server with a disk is free to be the primary.
bool StartRestore(ClusterMap& next, PartitionId partition, Restore restore, Succession& succession);

// Restores each stopped group that cannot resume by itself, once all that it has lost is on the
// disks of live servers. A directory is locked, so a new holder proves that the old one is gone.
void StartRestores(ClusterMap& next, const ServerLiveness& liveness);

}  // namespace thermos
