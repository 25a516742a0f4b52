// What makes a cluster map, and each of its parts, valid. A failure is INVALID_ARGUMENT and names
// the fault.
#pragma once

#include <cstddef>
#include <cstdint>

#include "absl/status/status.h"
#include "common/map/cluster_map.h"

namespace thermos {

// The most live servers in one cluster. Every server holds the whole map, and may have a stream to
// every other.
inline constexpr size_t kMaxServers = 1000;

absl::Status CheckServer(const ServerInfo& server);
absl::Status CheckSettings(const Settings& settings);
absl::Status CheckShape(int64_t data_shards, int64_t parity_shards, int64_t partitions);
absl::Status CheckMap(const ClusterMap& map);

}  // namespace thermos
