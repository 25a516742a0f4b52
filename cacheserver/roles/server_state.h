// What the loops of a cacheserver share, once it belongs to a cluster.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <vector>

#include "cacheserver/memory/memory_guard.h"
#include "cacheserver/replication/resources.h"
#include "cacheserver/roles/task_count.h"
#include "cacheserver/roles/view.h"

namespace thermos {

// Thread-safe. Only the methods for maps take a lock, and no request calls them.
class ServerState {
 public:
  ServerState(const ServerInfo& self, const Clock& clock, std::shared_ptr<const ClusterMap> map,
              WalMode wal, size_t memory_bytes, SubscriptionTable& subscriptions);

  const ServerInfo& self() const { return self_; }
  // The first map, for the parts that never change.
  const ClusterMap& shape() const { return *first_view_->map; }
  const std::shared_ptr<const View>& first_view() const { return first_view_; }

  size_t loop_count() const { return applied_versions_.size(); }
  size_t LoopOf(GroupId group) const { return Raw(group) % loop_count(); }
  size_t LoopOf(PartitionId partition) const { return loop_of_[Raw(partition)]; }

  // The view of the whole server under the newest map. It is published before the roles change, so
  // that whatever a server says under a map goes out with that map or a later one.
  std::shared_ptr<const View> view() const;
  uint64_t map_version() const { return map_version_; }
  // Makes `map` the newest, or returns false if it is not newer. After that, each loop must be told
  // to apply it.
  bool Publish(std::shared_ptr<const ClusterMap> map);
  // Records that the loop has applied this version of the map. Returns true if the oldest applied
  // version has risen, which lets more leases count.
  bool OnApplied(size_t loop, uint64_t version);
  // The lowest version of the map that any loop is still on.
  uint64_t applied_version() const;

  Resources resources;
  MemoryGuard memory;
  Lease master_lease;
  std::atomic<bool> stopping = false;  // Primaries run nothing more, and jobs that wait fail.

  TaskCount decodes = 0;
  TaskCount awaited_decodes = 0;          // Not started, though clients wait for them.
  TaskCount unconfirmed_decodes = 0;      // Done, but the parity stays until the map says so.
  std::atomic<size_t> rebuilt_bytes = 0;  // What decodes hold of their part of the reserve.
  TaskCount fills = 0;
  TaskCount restores = 0;
  TaskCount trainings = 0;  // Those that wait for the thread, or have it.

 private:
  std::shared_ptr<const View> MakeView(const View* before, std::shared_ptr<const ClusterMap> map);

  const ServerInfo self_;
  std::vector<std::atomic<uint64_t>> applied_versions_;  // By loop.
  std::vector<uint16_t> loop_of_;                        // By partition.

  mutable std::mutex mutex_;
  Instant granted_until_{};  // No lease that was granted under an earlier map outlasts this.
  std::shared_ptr<const View> view_;
  std::atomic<uint64_t> map_version_;
  const std::shared_ptr<const View> first_view_;
};

}  // namespace thermos
