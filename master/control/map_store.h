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

  // The other methods matter for a store that several masters share, where a master may not know
  // that it has been deposed.
  virtual bool InEtcd() const { return false; }
  // The longest lease that may be granted now.
  virtual Duration LongestLease() const { return Duration::max(); }
  // For how long earlier leaders' leases may still run, even for servers that this one never hears.
  virtual Duration EarlierLeasesLeft() const { return Duration::zero(); }
};

}  // namespace thermos
