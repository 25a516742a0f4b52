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
  ++publications_;
  lock.unlock();
  watchers_.Announce();
}

std::function<std::shared_ptr<const ClusterMap>()> MapFeed::CachedMap() const {
  return [this, seen = uint64_t{0}, cached = std::shared_ptr<const ClusterMap>()]() mutable {
    const uint64_t latest = publications_;
    if (std::exchange(seen, latest) != latest) cached = map();
    return cached;
  };
}

}  // namespace thermos
