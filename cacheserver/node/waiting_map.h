// A map that came to a thread which must not wait for the roles' locks.
#pragma once

#include <cstdint>
#include <memory>
#include <mutex>
#include <utility>

#include "common/map/cluster_map.h"

namespace thermos {

// Keeps the newest until another thread takes it. Thread-safe.
class WaitingMap {
 public:
  // Of the newest that was ever offered.
  uint64_t version() const {
    const std::lock_guard lock(mutex_);
    return version_;
  }

  void Offer(std::shared_ptr<const ClusterMap> map) {
    const std::lock_guard lock(mutex_);
    if (map->version <= version_) return;
    version_ = map->version;
    map_ = std::move(map);
  }

  // Null if there is none.
  std::shared_ptr<const ClusterMap> Take() {
    const std::lock_guard lock(mutex_);
    return std::move(map_);
  }

 private:
  mutable std::mutex mutex_;
  uint64_t version_ = 0;
  std::shared_ptr<const ClusterMap> map_;
};

}  // namespace thermos
