// The stored map, for everything in the master that only reads it.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>

#include "common/map/cluster_map.h"
#include "common/rpc/feed.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// Thread-safe, and never waits for the disk.
class MapFeed {
 public:
  // Both are null until there is a map.
  std::shared_ptr<const ClusterMap> map() const;
  std::shared_ptr<const v1::SlotMap> slot_map() const;

  // The same for one thread, which then takes a lock only when the map has changed.
  std::function<std::shared_ptr<const ClusterMap>()> CachedMap() const;

  // One caller at a time.
  void Publish(std::shared_ptr<const ClusterMap> map);

  // Announces each new map.
  rpc::Feed& watchers() { return watchers_; }

 private:
  mutable std::mutex mutex_;
  std::shared_ptr<const ClusterMap> map_;
  std::shared_ptr<const v1::SlotMap> slot_map_;
  std::atomic<uint64_t> publications_ = 0;
  rpc::Feed watchers_;
};

}  // namespace thermos
