// The roles that a server holds, each under its own lock, and the map that says so.
#pragma once

#include <array>
#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "cacheserver/partition/primary.h"
#include "cacheserver/peer/link.h"
#include "cacheserver/replication/backup.h"
#include "cacheserver/replication/resources.h"

namespace thermos {

// A role with its lock held, or null if the server does not have it.
template <typename Role>
class Locked {
 public:
  Locked(std::mutex& mutex, const std::unique_ptr<Role>& role) : lock_(mutex), role_(role.get()) {}

  explicit operator bool() const { return role_ != nullptr; }
  Role& operator*() const { return *role_; }
  Role* operator->() const { return role_; }

 private:
  friend class Roles;

  std::unique_lock<std::mutex> lock_;
  Role* role_;
};

// A map, and what follows from it for one server.
struct View {
  std::shared_ptr<const ClusterMap> map;
  std::vector<PartitionId> primaries;
  bool hands_over = false;  // One of them has stopped for a move.
  std::vector<std::pair<GroupId, AssignmentKind>> assignments;
  // To all that it shares a group or a restore with; in a swap, where it follows its own log, to
  // itself too.
  std::map<ServerId, std::shared_ptr<Link>> links;

  // Null if the two share no group.
  Link* FindLink(ServerId peer) const;
};

// Thread-safe. Nobody holds the locks of two roles at once.
class Roles {
 public:
  Roles(ServerId self, const Clock& clock, std::shared_ptr<const ClusterMap> map, WalMode wal);

  Resources& resources() { return resources_; }
  WakeList& wakes() { return wakes_; }

  // The first map, for the parts that never change. Needs no lock.
  const ClusterMap& shape() const { return *shape_; }

  // The newest map. It is published before the roles change, so that whatever a server says under
  // a map goes out with that map or a later one.
  std::shared_ptr<const View> view() const;

  // Takes on and gives up roles, unless the map is old. A new primary is left to a Takeover.
  void Apply(std::shared_ptr<const ClusterMap> map);
  // Waits for an Apply that is under way, and says whether the roles are of `version` or later.
  bool HasApplied(uint64_t version);
  // Waits for nothing.
  uint64_t applied_version() const { return applied_version_; }

  Locked<Primary> LockPrimary(PartitionId partition);
  // Null also if it is of another epoch.
  Locked<Primary> LockPrimary(PartitionId partition, Epoch epoch);
  Locked<Backup> LockBackup(GroupId group, AssignmentKind kind = AssignmentKind::kBackup);

  // As in Store, for a primary that this server may or may not have. The first takes no lock.
  void PrefetchBucket(PartitionId partition, KeyHash hash) const {
    hints_[Raw(partition)].load(std::memory_order_relaxed).PrefetchBucket(hash);
  }
  void PrefetchObject(PartitionId partition, KeyHash hash);

  // Ends a takeover, unless the map has moved on. `ends` has each complete backup's end of the log.
  void Install(PartitionId partition, Epoch epoch, Replica::Inheritance inheritance,
               const std::map<ServerId, LogPosition>& ends);

  // While this is kept, so is the CommitPoint of every primary that exists now or comes later. One
  // count of references then serves for all that a job waits on.
  std::shared_ptr<const void> KeepCommitPoints() const;

  // Frees the memory of the roles that were given up, which may take long.
  void FreeDroppedRoles();

 private:
  template <typename Role>
  struct alignas(64) Holder {
    std::mutex mutex;
    std::unique_ptr<Role> role;
  };

  // The time until the next primary is dropped. Whoever keeps an era keeps the later ones.
  struct Era {
    std::shared_ptr<CommitPoint> ended_with;
    std::shared_ptr<Era> next;
  };

  void Change(const View* before, std::shared_ptr<const ClusterMap> map);
  std::shared_ptr<View> MakeView(const View* before, std::shared_ptr<const ClusterMap> map);
  void UpdateAssignment(GroupId group, AssignmentKind kind, const View* before,
                        const ClusterMap& map);
  void UpdatePrimary(PartitionId partition, const ClusterMap& map);
  void Found(PartitionId partition, const ClusterMap& map);
  void Drop(Holder<Primary>& holder);
  void Drop(std::shared_ptr<void> role);

  Resources resources_;
  WakeList wakes_;
  const std::shared_ptr<const ClusterMap> shape_;
  std::vector<Holder<Primary>> primaries_;
  std::vector<std::atomic<TableHint>> hints_;  // As PrefetchObject last found them.
  std::vector<std::array<Holder<Backup>, std::size(kAssignmentKinds)>> assignments_;

  std::mutex apply_mutex_;  // Taken before any other.
  std::atomic<uint64_t> applied_version_ = 0;
  Instant granted_until_{};  // No lease that was granted under an earlier map outlasts this.

  mutable std::mutex mutex_;  // Taken after a role's.
  std::shared_ptr<const View> view_;
  std::vector<std::shared_ptr<void>> dropped_;
  std::shared_ptr<Era> era_ = std::make_shared<Era>();
};

}  // namespace thermos
