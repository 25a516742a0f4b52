// The roles that one loop holds, and the map that says so.
#pragma once

#include <array>
#include <map>
#include <memory>
#include <vector>

#include "cacheserver/partition/primary.h"
#include "cacheserver/peer/outbox.h"
#include "cacheserver/replication/backup.h"
#include "cacheserver/roles/server_state.h"

namespace thermos {

// A loop owns some groups, with all of the server's roles in them. Only that loop may use this, so
// nothing here takes a lock.
class Roles {
 public:
  // It starts with the server's first map.
  Roles(ServerState& server, size_t loop);

  ServerState& server() const { return server_; }
  Resources& resources() const { return server_.resources; }
  const ClusterMap& shape() const { return shape_; }
  size_t loop() const { return loop_; }
  // The buffer for whichever step is running on this loop.
  Buffer& buffer() { return buffer_; }
  // A turn's steps do a bounded amount of work together, as Buffer counts it. Those that come later
  // wait for the next turn, so that many long steps cannot keep the loop from its peers.
  void BeginTurn() { turn_work_bytes_ = 0; }
  void CountWork(const Buffer& buffer) {
    turn_work_bytes_ += Buffer::kMaxWorkBytes - buffer.work_left();
  }
  bool is_turn_spent() const { return turn_work_bytes_ > Buffer::kMaxWorkBytes / 8; }

  // The same result as ClusterMap::PartitionOf, with fewer memory reads.
  PartitionId PartitionOf(Slot slot) const {
    return static_cast<PartitionId>(Raw(slot) * primaries_.size() / kSlotCount);
  }
  size_t LoopOf(Slot slot) const { return server_.LoopOf(PartitionOf(slot)); }

  // The view of this loop's groups. It is valid until the next Apply.
  const View& view() const { return view_; }
  // Takes on and gives up roles according to a newer view of the whole server. It makes no new
  // primary: a Takeover does that, through Install.
  void Apply(const View& of_server);

  // Null if this loop does not have the role.
  Primary* FindPrimary(PartitionId partition) const { return primaries_[Raw(partition)].get(); }
  // Null also if it is of another epoch.
  Primary* FindPrimary(PartitionId partition, Epoch epoch) const;
  Backup* FindBackup(GroupId group, AssignmentKind kind = AssignmentKind::kBackup) const {
    return backups_[Raw(group)][Raw(kind)].get();
  }

  const std::map<Route, std::shared_ptr<Outbox>>& outboxes() const { return outboxes_; }
  // Null if the view has no such route.
  Outbox* FindOutbox(const Route& route) const;
  Route RouteTo(ServerId peer, PartitionId partition) const;
  // Whether an outbox has had news since the last call.
  bool TakeNews() { return std::exchange(has_news_, false); }

  // Ends a takeover, unless the map has moved on. `ends` has each complete backup's end of the log.
  void Install(PartitionId partition, Epoch epoch, Replica::Inheritance inheritance,
               const std::map<ServerId, LogPosition>& ends);

  // Frees the memory of one role that was given up. False if there is none.
  bool FreeDroppedRole();
  // Frees the commit points of dropped primaries. Waiting jobs refer to them, so call it only when
  // no job waits.
  void ForgetCommitPoints() { old_commit_points_.clear(); }

 private:
  void UpdateOutboxes();
  void UpdateBackup(GroupId group, AssignmentKind kind, const View& before);
  void Drop(std::unique_ptr<Primary>& primary);

  ServerState& server_;
  const ClusterMap& shape_;
  const size_t loop_;
  bool has_news_ = false;
  Buffer buffer_;
  size_t turn_work_bytes_ = 0;
  std::vector<std::unique_ptr<Primary>> primaries_;
  std::vector<std::array<std::unique_ptr<Backup>, std::size(kAssignmentKinds)>> backups_;
  View view_;
  std::map<Route, std::shared_ptr<Outbox>> outboxes_;
  std::vector<std::shared_ptr<void>> dropped_;
  std::vector<std::shared_ptr<CommitPoint>> old_commit_points_;
};

// How a thread that is no loop, such as the disk's, reaches the roles.
class RoleAccess {
 public:
  // Runs `visit` on that loop, with the roles of the newest map, and waits for it. The loop's
  // requests wait meanwhile, so it must be short.
  virtual void Visit(size_t loop, absl::FunctionRef<void(Roles&)> visit) = 0;

 protected:
  ~RoleAccess() = default;
};

}  // namespace thermos
