// What an import needs to know about the cluster that it writes to.
#pragma once

#include <cstdint>

#include "absl/status/statusor.h"
#include "client/kvctl/cli/command_line.h"

namespace thermos::kvctl {

// The defaults are those of a new cluster.
struct ClusterShape {
  static absl::StatusOr<ClusterShape> Fetch(const ParsedCommand& command);

  uint32_t data_shards = 3;
  uint32_t parity_shards = 2;
  uint32_t servers = 5;
  double hot_fraction = 0.1;
  uint64_t max_memory_bytes = 0;  // Of all servers together; 0 if it is unknown.
  bool compresses = true;
  bool evicts = false;
  bool is_async = false;
  uint64_t evicted_keys = 0;
};

// Tells on standard error if the cluster has evicted keys since it was as `before`, and returns
// whether it has.
bool ReportEvictions(const ParsedCommand& command, const ClusterShape& before);

}  // namespace thermos::kvctl
