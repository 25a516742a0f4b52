// What a master is started with.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "common/map/cluster_map.h"

namespace thermos {

struct ControllerOptions {
  static constexpr int64_t kDefaultDataShards = 3;
  static constexpr int64_t kDefaultParityShards = 2;
  static constexpr int64_t kDefaultPartitions = 120;

  // The shape. Whatever is given must agree with a stored map.
  std::optional<int64_t> data_shards;
  std::optional<int64_t> parity_shards;
  std::optional<int64_t> partitions;  // The default is rounded up to a multiple of k.

  // These are used only for the first map. The caller chooses the id, which must not be kNone, and
  // the seed at random.
  std::optional<int64_t> bootstrap_servers;  // k+m by default.
  ClusterId cluster_id = ClusterId::kNone;
  uint64_t hash_seed = 0;
  uint32_t block_bytes = ClusterMap().block_bytes;
  Settings settings;

  // Receives each line that an operator should read. If it is not set, the controller logs nothing.
  std::function<void(const std::string&)> log;

  int64_t k() const { return data_shards.value_or(kDefaultDataShards); }
  int64_t m() const { return parity_shards.value_or(kDefaultParityShards); }
  int64_t partition_count() const;
  int64_t servers_to_form() const { return bootstrap_servers.value_or(k() + m()); }

  // Whether a cluster can be formed with these options, or a stored one continued.
  absl::Status CheckForForming() const;
  absl::Status CheckAgainst(const ClusterMap& stored) const;
};

}  // namespace thermos
