#include "master/server/map_feed.h"

#include <utility>

#include "master/status/slot_map.h"

namespace thermos {

std::shared_ptr<const ClusterMap> MapFeed::map() const {
  const std::lock_guard lock(mutex_);
  return map_;
}

std::shared_ptr<const v1::SlotMap> MapFeed::slot_map() const {
  const std::lock_guard lock(mutex_);
  return slot_map_;
}

void MapFeed::Publish(std::shared_ptr<const ClusterMap> map) {
  auto slot_map = std::make_shared<const v1::SlotMap>(ToSlotMap(*map));
  std::unique_lock lock(mutex_);
  map_ = std::move(map);
  slot_map_ = std::move(slot_map);
  const auto watchers = watchers_;
  lock.unlock();  // A watcher that is woken reads the map at once.
  for (const auto& watcher : watchers) watcher->Wake();
}

void MapFeed::AddWatcher(std::shared_ptr<rpc::StreamBase> watcher) {
  const std::lock_guard lock(mutex_);
  watchers_.insert(std::move(watcher));
}

void MapFeed::RemoveWatcher(const std::shared_ptr<rpc::StreamBase>& watcher) {
  const std::lock_guard lock(mutex_);
  watchers_.erase(watcher);
}

}  // namespace thermos
