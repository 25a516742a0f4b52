#include "cacheserver/roles/server_state.h"

#include <algorithm>
#include <utility>

namespace thermos {

ServerState::ServerState(const ServerInfo& self, const Clock& clock,
                         std::shared_ptr<const ClusterMap> map, WalMode wal, size_t memory_bytes,
                         SubscriptionTable& subscriptions)
    : resources(self.id, clock, *map, wal, subscriptions),
      memory(resources.pool, memory_bytes),
      self_(self),
      applied_versions_(self.loops),
      loop_of_(map->partition_count()),
      view_(MakeView(nullptr, std::move(map))),
      map_version_(view_->map->version),
      first_view_(view_) {
  for (PartitionId id{}; Raw(id) < loop_of_.size(); id = Next(id)) {
    loop_of_[Raw(id)] = LoopOf(shape().GroupOf(id));
  }
}

std::shared_ptr<const View> ServerState::view() const {
  const std::lock_guard lock(mutex_);
  return view_;
}

bool ServerState::Publish(std::shared_ptr<const ClusterMap> map) {
  const std::lock_guard lock(mutex_);
  if (map->version <= map_version_) return false;
  granted_until_ =
      std::max(granted_until_, resources.clock.Now() + view_->map->settings.peer_lease());
  view_ = MakeView(view_.get(), std::move(map));
  map_version_ = view_->map->version;
  return true;
}

std::shared_ptr<const View> ServerState::MakeView(const View* before,
                                                  std::shared_ptr<const ClusterMap> map) {
  const auto link_to = [&](ServerId peer) {
    return before != nullptr && before->links.contains(peer)
               ? before->links.at(peer)
               : std::make_shared<Link>(peer, granted_until_);
  };
  return std::make_shared<const View>(
      View::Of(std::move(map), self_, [](GroupId) { return true; }, link_to));
}

bool ServerState::OnApplied(size_t loop, uint64_t version) {
  const uint64_t before = applied_versions_[loop].exchange(version);
  const uint64_t applied = applied_version();
  if (applied <= before) return false;
  master_lease.Accept(applied);
  const std::shared_ptr<const View> newest = view();
  for (const auto& [peer, link] : newest->links) link->lease().Accept(applied);
  return true;
}

uint64_t ServerState::applied_version() const {
  uint64_t oldest = UINT64_MAX;
  for (const auto& version : applied_versions_) oldest = std::min(oldest, version.load());
  return oldest;
}

}  // namespace thermos
