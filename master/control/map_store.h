// Where the master keeps the cluster map between its runs.
#pragma once

#include <optional>

#include "absl/status/statusor.h"
#include "common/map/cluster_map.h"

namespace thermos {

class MapStore {
 public:
  virtual ~MapStore() = default;

  // The last map saved, or nothing if there has been none.
  virtual absl::StatusOr<std::optional<ClusterMap>> Load() = 0;

  // Returns once the map would survive a crash. After a failure, Load may give either this map or
  // the one before.
  virtual absl::Status Save(const ClusterMap& map) = 0;
};

}  // namespace thermos
