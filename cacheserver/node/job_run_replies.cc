// The part of a job's run that holds its replies back until they are safe (R5, R6).

#include "cacheserver/node/job_run.h"
#include "cacheserver/request/step_failures.h"
#include "common/base/resend.h"

namespace thermos {

using enum Step::Outcome;

std::optional<PartitionId> JobRun::AwaitedPartition() const {
  if (next_ < part_.steps.size() || released_ == held_.size()) return std::nullopt;
  return held_[released_].partition;
}

// The process may have been paused since it looked at the clock (R6). A write that waits for the
// backups needs no check, because they refuse a deposed primary.
void JobRun::NoteUnleased(size_t first_step) {
  if (lease_end_ == Instant::max() || server().resources.clock.Now() < lease_end_) return;
  for (size_t i = first_step; i < next_; ++i) {
    const Step::Outcome outcome = part_.steps[i].outcome;
    if (outcome == kRead || outcome == kWrote) unleased_.push_back({i, now_});
  }
}

// Waits until the primaries of the unleased steps have leases again. A primary that gets another
// lease has not been replaced, so what it did before stands.
bool JobRun::AwaitLeases() {
  for (; !unleased_.empty(); unleased_.pop_back()) {
    Step& step = part_.steps[unleased_.back().step];
    const Instant ran_at = unleased_.back().ran_at;
    if (const Primary* const primary = roles_->FindPrimary(roles_->PartitionOf(step.slot));
        primary != nullptr && primary->since() <= ran_at) {
      const Instant now = server().resources.clock.Now();
      if (primary->LeaseEnd(server().master_lease.end()) > now) continue;
      if (!IsOutOfTime() && now < ran_at + kSilenceLimit) return false;
    }
    Fail(step, step.outcome == kRead ? kLeaseOver : kUnconfirmed);
  }
  return true;
}

// Whether to fail a reply instead of waiting for the backups. With a silent backup that is better
// if the client would resend a write, or if a master's other clients wait behind this job.
bool JobRun::GivesUpOn(const CommitPoint& commit_point) const {
  return commit_point.abandoned || (commit_point.follower_silent && terms().client_resends &&
                                    (job().has_written || fails_fast()));
}

bool JobRun::ReleaseReplies() {
  const DiskGate& disk = server().resources.disk;
  for (; released_ < held_.size(); ++released_) {
    const auto& [commit_point, position, step, partition] = held_[released_];
    const bool committed = commit_point->position >= position;
    if (committed && (disk.mode != WalMode::kSync || commit_point->saved >= position)) continue;
    if (!GivesUpOn(*commit_point) && !IsOutOfTime() && !(committed && disk.failed())) return false;
    FailUnsafe(part_.steps[step], committed);
  }
  return true;
}

// Reads go on when the disk has failed, and may then show writes that it lacks.
void JobRun::FailUnsafe(Step& step, bool committed) {
  const bool is_read = step.outcome == kRead;
  if (!committed) {
    Fail(step, is_read ? kNoBackupLease : kUnconfirmed);
  } else if (!is_read || !server().resources.disk.failed()) {
    Fail(step, is_read ? kDiskBehind : kUnsaved);
  }
}

}  // namespace thermos
