// A primary's log, and how much of it each backup has.
#pragma once

#include <algorithm>
#include <atomic>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "cacheserver/log/log_buffer.h"
#include "cacheserver/peer/outbox.h"
#include "cacheserver/replication/disk_gate.h"

namespace thermos {

// How far a log is safe. The disk's threads read it too, and it outlives the primary.
struct CommitPoint {
  std::atomic<LogPosition> position = 0;  // Never goes back.
  std::atomic<LogPosition> saved = 0;   // What the disk has of that; the greatest if there is none.
  std::atomic<bool> abandoned = false;  // It will never move again.
  // A follower has granted no lease for kSilenceLimit, so the point will not move soon.
  std::atomic<bool> follower_silent = false;
};

// A backup or an heir that the primary waits for, and needs a lease from.
struct Follower {
  Link& link() const { return outbox->link(); }

  std::shared_ptr<Outbox> outbox;
  BackupAssignment assignment;
  LogPosition acked = 0;
  LogPosition sent = 0;
  LogPosition told_stable = 0;
  bool queued = false;  // Its outbox knows that there is something to send.

  // For noticing that it takes no log.
  LogPosition most_sent = 0;
  std::optional<LogPosition> rewound_to;
  LogPosition progress_at_last_tick = 0;
  Duration stalled{0};
};

// Keeps the log until every follower and the disk have it. Not thread-safe.
class ReplicatedLog {
 public:
  // Writers wait while this much is unacknowledged, so a slow backup slows them (R15). Background
  // work may go twice as far, so that they cannot starve it.
  static constexpr size_t kWindowBytes = kMiB;
  // The same for a backup that is being filled. Its log travels with the copy, so it lags more.
  static constexpr size_t kBacklogBytes = 8 * kMiB;

  ReplicatedLog(PartitionId partition, LogBuffer buffer, std::vector<Follower> followers,
                DiskGate& disk);

  // Call Publish after appending, or the followers get it only at the next Tick.
  LogBuffer& buffer() { return buffer_; }
  void Publish();

  LogPosition end() const { return buffer_.end(); }
  LogPosition committed() const { return commit_point_->position.load(std::memory_order_relaxed); }
  const std::shared_ptr<CommitPoint>& commit_point() const { return commit_point_; }
  std::span<const Follower> followers() const { return followers_; }

  // What every follower has. Less than committed() while a new one catches up.
  LogPosition Stable() const;
  // What the backups may forget. They keep what the disk lacks, so that a successor's disk log can
  // go on where this one ends (R3).
  LogPosition Forgettable() const { return std::min(Stable(), commit_point_->saved.load()); }
  // As Forgettable, but it does not wait for a disk that has failed.
  LogPosition Secured() const { return disk_.failed() ? Stable() : Forgettable(); }
  void OnSaved(LogPosition position);
  // Has the disk take all that is logged so far as soon as it is committed, in any WalMode.
  void HurryToDisk();

  // Narrows the window where the primary or a backup has only so much memory to spare.
  void FitWindowTo(size_t room_bytes);
  // The disk lacks an old part of the log, which has no room until that is saved.
  bool is_behind_on_disk() const { return unsaved_for_ > DiskGate::kLongestLag; }
  bool HasRoomForWrite() const { return HasRoom(1); }
  bool HasRoomForMaintenance() const { return HasRoom(2); }

  // Stops waiting for the backups that have lost their roles (R7).
  void Follow(const Group& group);

  struct Piece {
    LogPosition position = 0;
    std::string_view bytes;
    LogPosition stable = 0;
  };
  // Up to `limit` bytes for `peer`, if it is due any or a newer Forgettable. The rest is queued.
  std::optional<Piece> TakePiece(ServerId peer, AssignmentKind kind, size_t limit);
  void OnAck(ServerId peer, AssignmentKind kind, LogPosition position);
  // Sends again what the followers behind `outbox` have not acknowledged.
  void Rewind(const Outbox& outbox);

  // Notices stalls, and lets the backups of a quiet partition forget its log.
  void Tick(Duration elapsed);

  // Keeps the log from `position` on for a fill, until it is held further on or released.
  void Hold(const BackupAssignment& assignment, LogPosition position);
  void Release(const BackupAssignment& assignment);
  // Waits from now on for a backup that has been filled up to the position held.
  void AddFollower(const BackupAssignment& assignment, std::shared_ptr<Outbox> outbox);

 private:
  bool HasRoom(size_t windows) const;
  Follower* Find(ServerId peer, AssignmentKind kind);
  void Queue(Follower& follower);
  void Commit();
  void NoteSilence();

  const PartitionId partition_;
  DiskGate& disk_;
  LogBuffer buffer_;
  size_t window_bytes_ = kWindowBytes;
  // The log stops growing while the disk lacks an old part of it, whether a backup or the disk is
  // the cause.
  LogPosition awaited_save_ = 0;
  LogPosition urgent_until_ = 0;
  Duration unsaved_for_{0};
  std::vector<Follower> followers_;
  std::map<std::pair<ServerId, AssignmentKind>, LogPosition> holds_;
  const std::shared_ptr<CommitPoint> commit_point_ = std::make_shared<CommitPoint>();
};

}  // namespace thermos
