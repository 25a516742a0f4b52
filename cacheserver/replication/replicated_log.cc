#include "cacheserver/replication/replicated_log.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

#include "cacheserver/log/record.h"
#include "common/base/resend.h"

namespace thermos {

ReplicatedLog::ReplicatedLog(PartitionId partition, LogBuffer buffer,
                             std::vector<Follower> followers, DiskGate& disk)
    : partition_(partition),
      disk_(disk),
      buffer_(std::move(buffer)),
      followers_(std::move(followers)) {
  commit_point_->saved = disk.mode == WalMode::kOff ? UINT64_MAX : buffer_.start();
  for (Follower& follower : followers_) {
    CHECK(buffer_.start() <= follower.acked && follower.acked <= end());
    follower.sent = follower.acked;
  }
  Commit();
  Publish();
}

void ReplicatedLog::Publish() {
  if (followers_.empty()) Commit();
  for (Follower& follower : followers_) {
    if (follower.sent < end()) Queue(follower);
  }
}

LogPosition ReplicatedLog::Stable() const {
  LogPosition stable = end();
  for (const Follower& follower : followers_) stable = std::min(stable, follower.acked);
  return stable;
}

void ReplicatedLog::OnSaved(LogPosition position) {
  commit_point_->saved = position;
  if (position >= awaited_save_) unsaved_for_ = Duration::zero();
  Commit();
}

void ReplicatedLog::HurryToDisk() {
  if (disk_.mode == WalMode::kOff) return;
  urgent_until_ = end();
  if (committed() == end()) disk_.awaited = true;
}

void ReplicatedLog::FitWindowTo(size_t room_bytes) {
  // A backup may follow over a hundred logs, and keeps up to two windows of each.
  constexpr size_t kWindowsPerRoom = 256;
  constexpr size_t kNarrowestBytes = 32 * kKiB;
  window_bytes_ = std::clamp(room_bytes / kWindowsPerRoom, kNarrowestBytes, kWindowBytes);
}

bool ReplicatedLog::HasRoom(size_t windows) const {
  if (is_behind_on_disk()) return false;
  if (end() - buffer_.start() < window_bytes_) return true;
  return end() - committed() < windows * window_bytes_ &&
         end() - buffer_.start() < windows * kBacklogBytes;
}

void ReplicatedLog::Follow(const Group& group) {
  std::erase_if(followers_, [&group](Follower& follower) {
    const std::optional<BackupAssignment> assignment =
        FindAssignment(group, follower.assignment.server, follower.assignment.kind);
    if (!assignment || assignment->fill != follower.assignment.fill) return true;
    follower.assignment = *assignment;
    return false;
  });
  Commit();
  Publish();
  NoteSilence();
}

std::optional<ReplicatedLog::Piece> ReplicatedLog::TakePiece(ServerId peer, AssignmentKind kind,
                                                             size_t limit) {
  Follower* const follower = Find(peer, kind);
  if (follower == nullptr) return std::nullopt;
  const Piece piece{follower->sent, buffer_.From(follower->sent).substr(0, limit), Forgettable()};
  follower->sent += piece.bytes.size();
  follower->most_sent = std::max(follower->most_sent, follower->sent);
  follower->queued = false;
  if (follower->sent < end()) Queue(*follower);
  if (piece.bytes.empty() && follower->told_stable == piece.stable) return std::nullopt;
  follower->told_stable = piece.stable;
  return piece;
}

void ReplicatedLog::OnAck(ServerId peer, AssignmentKind kind, LogPosition position) {
  Follower* const follower = Find(peer, kind);
  if (follower == nullptr || position <= follower->acked) return;
  CHECK_LE(position, end());
  follower->acked = position;
  follower->sent = std::max(follower->sent, position);
  Commit();
}

void ReplicatedLog::Rewind(const Outbox& outbox) {
  for (Follower& follower : followers_) {
    if (follower.outbox.get() != &outbox) continue;
    follower.sent = follower.acked;
    follower.told_stable = 0;
    if (follower.most_sent <= follower.acked) continue;
    // A second try at an entry is progress too, but a stream that keeps breaking makes none.
    if (follower.rewound_to != follower.acked) follower.most_sent = follower.acked;
    follower.rewound_to = follower.acked;
  }
  Publish();
}

void ReplicatedLog::Tick(Duration elapsed) {
  for (Follower& follower : followers_) {
    // Sending the entry that is due counts too, since the largest take long to be acknowledged.
    std::string_view later = buffer_.From(follower.acked);
    TakeEntry(later);
    const LogPosition progress =
        follower.acked + std::min(follower.most_sent, end() - later.size());
    const bool moved = std::exchange(follower.progress_at_last_tick, progress) != progress;
    follower.stalled = moved || follower.acked == end() ? Duration(0) : follower.stalled + elapsed;
    if (follower.told_stable < Forgettable()) Queue(follower);
  }
  Publish();
  const bool saved = commit_point_->saved >= awaited_save_;
  unsaved_for_ = saved ? Duration::zero() : unsaved_for_ + elapsed;
  if (saved) awaited_save_ = end();
  buffer_.Shrink();
  NoteSilence();
}

void ReplicatedLog::NoteSilence() {
  commit_point_->follower_silent = std::ranges::any_of(
      followers_, [](const Follower& each) { return each.link().silence() >= kSilenceLimit; });
}

void ReplicatedLog::Hold(const BackupAssignment& assignment, LogPosition position) {
  holds_[{assignment.server, assignment.kind}] = position;
  Commit();
}

void ReplicatedLog::Release(const BackupAssignment& assignment) {
  holds_.erase({assignment.server, assignment.kind});
  Commit();
}

void ReplicatedLog::AddFollower(const BackupAssignment& assignment,
                                std::shared_ptr<Outbox> outbox) {
  const LogPosition filled = holds_.at({assignment.server, assignment.kind});
  followers_.push_back(
      {.outbox = std::move(outbox), .assignment = assignment, .acked = filled, .sent = filled});
  Release(assignment);
  Publish();
}

Follower* ReplicatedLog::Find(ServerId peer, AssignmentKind kind) {
  const auto found = std::ranges::find_if(followers_, [&](const Follower& each) {
    return each.assignment.server == peer && each.assignment.kind == kind;
  });
  return found == followers_.end() ? nullptr : &*found;
}

void ReplicatedLog::Queue(Follower& follower) {
  if (!std::exchange(follower.queued, true)) follower.outbox->QueueLog(partition_);
}

void ReplicatedLog::Commit() {
  const LogPosition stable = Stable();
  if (stable > committed()) {
    const bool is_urgent = disk_.mode == WalMode::kSync || committed() < urgent_until_;
    commit_point_->position.store(stable, std::memory_order_release);
    if (is_urgent) disk_.awaited = true;
  }
  LogPosition needed = std::min(stable, commit_point_->saved.load());
  for (const auto& [assignment, held] : holds_) needed = std::min(needed, held);
  buffer_.DropBefore(needed);
}

}  // namespace thermos
