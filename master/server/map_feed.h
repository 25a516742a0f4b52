// The stored map, for everything in the master that only reads it.
#pragma once

#include <memory>
#include <mutex>
#include <set>

#include "client/channel/stream.h"
#include "common/map/cluster_map.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// Thread-safe, and never waits for the disk.
class MapFeed {
 public:
  // Both are null until there is a map.
  std::shared_ptr<const ClusterMap> map() const;
  std::shared_ptr<const v1::SlotMap> slot_map() const;

  // One caller at a time.
  void Publish(std::shared_ptr<const ClusterMap> map);

  // A watcher is woken after each new map.
  void AddWatcher(std::shared_ptr<rpc::StreamBase> watcher);
  void RemoveWatcher(const std::shared_ptr<rpc::StreamBase>& watcher);

 private:
  mutable std::mutex mutex_;
  std::shared_ptr<const ClusterMap> map_;
  std::shared_ptr<const v1::SlotMap> slot_map_;
  std::set<std::shared_ptr<rpc::StreamBase>> watchers_;
};

}  // namespace thermos
