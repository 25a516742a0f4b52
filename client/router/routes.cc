#include "client/router/routes.h"

#include <algorithm>

#include "absl/container/flat_hash_set.h"
#include "common/map/slot.h"

namespace thermos {
namespace {

bool IsWellFormed(const v1::SlotMap& map) {
  const auto is_server = [&map](uint32_t index) {
    return index < static_cast<uint32_t>(map.servers_size());
  };
  uint64_t next_slot = 0;
  for (const v1::SlotMap::Partition& partition : map.partitions()) {
    if (partition.first_slot() != next_slot || partition.last_slot() < next_slot ||
        !is_server(partition.primary()) ||
        !std::all_of(partition.backups().begin(), partition.backups().end(), is_server)) {
      return false;
    }
    next_slot = uint64_t{partition.last_slot()} + 1;
  }
  return next_slot == kSlotCount && map.cluster_id() != 0;
}

}  // namespace

Routes::Routes(const std::vector<std::string>& proxies) : route_of_slot_(kSlotCount) {
  for (const std::string& address : proxies) {
    if (!queues_.contains(address)) proxies_.push_back(QueueFor(address));
  }
  if (!proxies_.empty()) routes_.push_back({.primary = proxies_.front()});
}

bool Routes::ApplyMap(const v1::SlotMap& map) {
  if (!proxies_.empty() || !IsWellFormed(map)) return false;
  if (cluster_id_ != 0 && (map.cluster_id() != cluster_id_ || map.version() <= version_)) {
    return false;
  }
  cluster_id_ = map.cluster_id();
  version_ = map.version();
  may_have_unused_queues_ = true;

  routes_.resize(map.partitions_size());
  for (int i = 0; i < map.partitions_size(); ++i) {
    const v1::SlotMap::Partition& partition = map.partitions(i);
    std::fill(route_of_slot_.begin() + partition.first_slot(),
              route_of_slot_.begin() + partition.last_slot() + 1, i);
    if (routes_[i].version > version_) continue;  // A MOVED knew more.
    routes_[i] = {.primary = QueueFor(map.servers(partition.primary()).address()),
                  .version = version_,
                  .stopped = partition.stopped()};
    for (const uint32_t backup : partition.backups()) {
      routes_[i].backups.push_back(QueueFor(map.servers(backup).address()));
    }
  }
  return true;
}

bool Routes::ApplyMoved(Slot slot, const v1::Error& moved) {
  Route& route = routes_[route_of_slot_[Raw(slot)]];
  if (!proxies_.empty() || moved.moved_to().empty() || moved.map_version() <= route.version) {
    return false;
  }
  route.primary = QueueFor(moved.moved_to());
  route.version = moved.map_version();
  route.stopped = false;
  may_have_unused_queues_ = true;
  return true;
}

void Routes::SwitchProxyFrom(const ServerQueue& queue) {
  if (proxies_.empty() || proxies_.front() != &queue) return;
  std::rotate(proxies_.begin(), proxies_.begin() + 1, proxies_.end());
  routes_.front().primary = proxies_.front();
}

ServerQueue* Routes::NextBackupOf(Slot slot, absl::FunctionRef<bool(const ServerQueue&)> usable) {
  if (routes_.empty()) return nullptr;
  Route& route = routes_[route_of_slot_[Raw(slot)]];
  for (size_t i = 0; i < route.backups.size(); ++i) {
    ServerQueue* backup = route.backups[route.turn++ % route.backups.size()];
    if (usable(*backup)) return backup;
  }
  return nullptr;
}

void Routes::Prune(absl::FunctionRef<bool(ServerQueue&)> release) {
  if (!may_have_unused_queues_) return;
  absl::flat_hash_set<const ServerQueue*> used;
  for (const Route& route : routes_) {
    used.insert(route.primary);
    used.insert(route.backups.begin(), route.backups.end());
  }
  for (auto entry = queues_.begin(); entry != queues_.end();) {
    const bool gone = !used.contains(&entry->second) && release(entry->second);
    entry = gone ? queues_.erase(entry) : std::next(entry);
  }
  may_have_unused_queues_ = queues_.size() > used.size();
}

ServerQueue* Routes::QueueFor(const std::string& address) {
  ServerQueue& queue = queues_[address];
  queue.address = address;
  return &queue;
}

}  // namespace thermos
