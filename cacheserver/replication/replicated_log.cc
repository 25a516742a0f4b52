#include "cacheserver/replication/replicated_log.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

namespace thermos {

ReplicatedLog::ReplicatedLog(PartitionId partition, LogBuffer buffer,
                             std::vector<Follower> followers)
    : partition_(partition), buffer_(std::move(buffer)), followers_(std::move(followers)) {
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

bool ReplicatedLog::HasRoom(size_t windows) const {
  if (end() - buffer_.start() < kWindowBytes) return true;
  return end() - committed() < windows * kWindowBytes &&
         end() - buffer_.start() < windows * kBacklogBytes;
}

void ReplicatedLog::Follow(const Group& group) {
  std::erase_if(followers_, [&group](Follower& follower) {
    const auto role = std::ranges::find(group.backups, follower.link->peer(), &BackupRole::server);
    if (role == group.backups.end() || role->fill != follower.fill) return true;
    follower.complete = role->complete;
    return false;
  });
  Commit();
}

std::optional<ReplicatedLog::Piece> ReplicatedLog::TakePiece(ServerId peer, size_t limit) {
  Follower* const follower = Find(peer);
  if (follower == nullptr) return std::nullopt;
  const Piece piece{follower->sent, buffer_.From(follower->sent).substr(0, limit), Stable()};
  follower->sent += piece.bytes.size();
  follower->most_sent = std::max(follower->most_sent, follower->sent);
  follower->queued = false;
  if (follower->sent < end()) Queue(*follower);
  if (piece.bytes.empty() && follower->told_stable == piece.stable) return std::nullopt;
  follower->told_stable = piece.stable;
  return piece;
}

void ReplicatedLog::OnAck(ServerId peer, LogPosition position) {
  Follower* const follower = Find(peer);
  if (follower == nullptr || position <= follower->acked) return;
  CHECK_LE(position, end());
  follower->acked = position;
  follower->sent = std::max(follower->sent, position);
  Commit();
}

void ReplicatedLog::Rewind(ServerId peer) {
  Follower* const follower = Find(peer);
  if (follower == nullptr) return;
  follower->sent = follower->acked;
  follower->told_stable = 0;
  Publish();
}

void ReplicatedLog::Tick(Duration elapsed) {
  for (Follower& follower : followers_) {
    // Sending counts too, since the largest entries take long to be acknowledged.
    const LogPosition progress = follower.acked + follower.most_sent;
    const bool moved = std::exchange(follower.progress_at_last_tick, progress) != progress;
    follower.stalled = moved || follower.acked == end() ? Duration(0) : follower.stalled + elapsed;
    if (follower.told_stable < Stable()) Queue(follower);
  }
  buffer_.Shrink();
}

void ReplicatedLog::Hold(ParityRow row, LogPosition position) {
  holds_[Raw(row)] = position;
  Commit();
}

void ReplicatedLog::Release(ParityRow row) {
  holds_[Raw(row)].reset();
  Commit();
}

void ReplicatedLog::AddFollower(ParityRow row, std::shared_ptr<Link> link, FillId fill) {
  const LogPosition filled = holds_[Raw(row)].value();
  followers_.push_back({.link = std::move(link), .fill = fill, .acked = filled, .sent = filled});
  Release(row);
  Publish();
}

Follower* ReplicatedLog::Find(ServerId peer) {
  const auto found =
      std::ranges::find(followers_, peer, [](const Follower& each) { return each.link->peer(); });
  return found == followers_.end() ? nullptr : &*found;
}

void ReplicatedLog::Queue(Follower& follower) {
  if (!std::exchange(follower.queued, true)) follower.link->QueueLog(partition_);
}

void ReplicatedLog::Commit() {
  LogPosition needed = Stable();
  commit_point_->position.store(std::max(committed(), needed), std::memory_order_release);
  for (const std::optional<LogPosition>& hold : holds_) {
    if (hold) needed = std::min(needed, *hold);
  }
  buffer_.DropBefore(needed);
}

}  // namespace thermos
