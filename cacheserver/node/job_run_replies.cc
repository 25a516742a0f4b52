// The half of a job's run that holds its replies back until they are safe (R5, R6).
#include "cacheserver/node/job_run.h"
#include "cacheserver/node/step_failures.h"
#include "common/base/resend.h"

namespace thermos {

bool JobRun::IsHeldAt(Instant now) const {
  if (effects_.size() < steps_.size() || released_ == held_.size()) return false;
  const auto& [commit_point, position] = held_[released_];
  return commit_point->position < position && !GivesUpOn(*commit_point) && now < deadline_ &&
         !context_.stopping;
}

void JobRun::Hold(size_t step, const Primary& primary, LogPosition position) {
  if (held_.empty()) commit_points_ = context_.roles.KeepCommitPoints();
  if (held_.size() < step) held_.resize(step);
  // Filled in place: copying what has just been written field by field stalls the processor.
  Held& held = held_.emplace_back();
  held.commit_point = primary.log().commit_point().get();
  held.position = position;
}

// The process may have been paused since it looked at the clock (R6). A write that waits for the
// backups needs no check, because they refuse a deposed primary.
void JobRun::NoteUnleased(size_t first_step) {
  if (lease_end_ == Instant::max() || context_.roles.resources().clock.Now() < lease_end_) return;
  for (size_t step = first_step; step < effects_.size(); ++step) {
    if (effects_[step] != Effect::kRead && effects_[step] != Effect::kWrote) continue;
    unleased_.push_back({step, context_.roles.shape().PartitionOf(steps_[step].slot), now_});
  }
}

// A primary that gets another lease has not been replaced, so what it did before stands.
bool JobRun::AwaitLeases() {
  Roles& roles = context_.roles;
  for (; !unleased_.empty(); unleased_.pop_back()) {
    const auto& [step, partition, ran_at] = unleased_.back();
    if (const Locked<Primary> primary = roles.LockPrimary(partition);
        primary && primary->since() <= ran_at) {
      const Instant now = roles.resources().clock.Now();
      if (primary->LeaseEnd(context_.master_lease_end) > now) continue;
      if (!IsOutOfTime() && now < ran_at + kSilenceLimit) return false;
    }
    Fail(step, effects_[step] == Effect::kRead ? kLeaseOver : kUnconfirmed);
  }
  return true;
}

// An answer is better than silence where the client would send a write again, or where a proxy's
// other clients wait behind this job.
bool JobRun::GivesUpOn(const CommitPoint& commit_point) const {
  return commit_point.abandoned || (commit_point.follower_silent && job_->client_resends() &&
                                    (has_written_ || job_->skip_recovering()));
}

bool JobRun::ReleaseReplies() {
  const DiskGate& disk = context_.roles.resources().disk;
  for (; released_ < held_.size(); ++released_) {
    const auto& [commit_point, position] = held_[released_];
    if (commit_point == nullptr) continue;
    // Read first, since a point may still move just before it is abandoned.
    const bool given_up = GivesUpOn(*commit_point);
    const bool committed = commit_point->position >= position;
    if (committed && (disk.mode != WalMode::kSync || commit_point->saved >= position)) continue;
    if (!given_up && !IsOutOfTime() && !(committed && disk.failed())) return false;
    FailUnsafe(released_, committed);
  }
  return true;
}

// Reads go on when the disk has failed, and may then show writes that it lacks.
void JobRun::FailUnsafe(size_t step, bool committed) {
  const bool is_read = effects_[step] == Effect::kRead;
  if (!committed) {
    Fail(step, is_read ? kNoBackupLease : kUnconfirmed);
  } else if (!is_read || !context_.roles.resources().disk.failed()) {
    Fail(step, is_read ? kDiskBehind : kUnsaved);
  }
}

}  // namespace thermos
