// The part of a job's run that decides what becomes of a step that cannot run now.

#include <algorithm>
#include <chrono>
#include <utility>

#include "cacheserver/node/job_run.h"
#include "cacheserver/request/step_failures.h"
#include "common/base/resend.h"

namespace thermos {
namespace {

// A write that waits for memory holds up the rest of its job. So a job waits only this long in all
// if its sender can repeat that write alone. Any other waits for as long as room is being made.
constexpr Duration kBriefMemoryWait = std::chrono::milliseconds(100);

// The old primary may already be sending clients here, and they should not be sent back.
bool IsAboutToInherit(const ClusterMap& map, PartitionId partition, ServerId self) {
  const std::optional<Move>& move = map.group(partition).move;
  const PrimaryRole& primary = map.primary(partition);
  return primary.server == self ? primary.handed_over
                                : move && move->handing_over && move->heir == self &&
                                      move->member == map.MemberOf(partition);
}

}  // namespace

bool JobRun::HandleObstacle(Step& step, FirstKey& key, Obstacle obstacle) {
  switch (obstacle) {
    case Obstacle::kReplyRoom:
      return CutShort();
    case Obstacle::kOutOfReach:
      step.is_out_of_reach = true;
      return CutShort();
    case Obstacle::kTurnSpent:
      return AwaitDeadline(kBusy);
    case Obstacle::kAwaitsMemory:
      return AwaitMemory();
    case Obstacle::kLocked:
      return AwaitLock();
    case Obstacle::kMemory:
      return Refuse(kShortOfMemory);
    case Obstacle::kDamagedValue:
      return Refuse(kUnreadableValue);
    case Obstacle::kPins:
      return Refuse(kTooMuchPinned);
    case Obstacle::kSlowDisk:
      return AwaitRepair(kDiskBehind, obstacle);
    case Obstacle::kResendDue:
      return AwaitRepair(*awaited_repair_, obstacle);
    case Obstacle::kClientGone:
      return RefuseRest(kHungUp);
    case Obstacle::kStopping:
      return RefuseRest(kServerStops);
    case Obstacle::kFailedDisk:
      return Refuse(server().resources.disk.fault == DiskGate::Fault::kFull ? kDiskFull
                                                                            : kDiskFailing);
    default:
      return AwaitOrRedirect(step, key, obstacle);
  }
}

// For a step that this server cannot run as its primary, now or at all.
bool JobRun::AwaitOrRedirect(Step& step, FirstKey& key, Obstacle obstacle) {
  const ClusterMap& map = *roles_->view().map;
  const ServerId self = server().resources.self;
  const PartitionId partition = map.PartitionOf(step.slot);
  const ServerInfo& holder = *map.FindServer(map.primary(partition).server);
  const bool stopped = map.group(partition).stopped;
  const bool skipped = obstacle == Obstacle::kBehindRefused;
  if (holder.id != self && HasAny(step.access, Access::kAllowBackup) && !skipped &&
      TryOnBackup(partition, step, key)) {
    return true;
  }
  // A takeover after a move takes a round trip, which is less than a client's back-off.
  const bool inherits =
      !skipped && obstacle != Obstacle::kHandingOver && IsAboutToInherit(map, partition, self);
  if (holder.id != self && !inherits) {
    return Refuse(stopped && !holder.alive ? kGroupStopped : MovedTo(holder, map));
  }
  if (stopped) return Refuse(kGroupStopped);
  switch (obstacle) {
    case Obstacle::kBehindRefused:
      return Refuse({Failure::Kind::kTryAgain, *FindRefusal(step.slot)});
    case Obstacle::kFullLog:
      return AwaitDeadline(kBackupsBehind);
    case Obstacle::kLeaseLapsed:
    case Obstacle::kBackupSilent:
      return AwaitRepair(kNoBackupLease, obstacle);
    case Obstacle::kMasterSilent:
      return AwaitRepair(kNoMasterLease, obstacle);
    default:
      break;
  }
  const Failure& cause =
      obstacle == Obstacle::kHandingOver || inherits ? kChangingHands : kRecovering;
  return inherits || !fails_fast() ? AwaitRepair(cause, obstacle) : Refuse(cause);
}

// Leaves this step and those after it for another round.
bool JobRun::CutShort() {
  is_cut_short_ = true;
  part_.steps = part_.steps.first(next_);
  return true;
}

bool JobRun::Refuse(const Failure& failure) {
  claim_.reset();
  awaited_size_.reset();
  lacks_page_ = false;
  Step& step = part_.steps[next_++];
  step.outcome = Step::Outcome::kRefused;
  Fail(step, failure);
  return true;
}

bool JobRun::RefuseRest(const Failure& cause) {
  job().has_given_up = true;
  while (next_ < part_.steps.size()) Refuse(cause);
  return true;
}

bool JobRun::AwaitDeadline(const Failure& cause) {
  return IsOutOfTime() && Refuse(cause) && RefuseRest(kBehindRefused);
}

// Waits or refuses when a failure holds up a step, perhaps for longer than its client waits.
bool JobRun::AwaitRepair(const Failure& cause, Obstacle obstacle) {
  if (awaited_repair_ == nullptr) repair_awaited_since_ = now_;
  awaited_repair_ = &cause;
  const bool lasts =
      obstacle == Obstacle::kBackupSilent || now_ >= repair_awaited_since_ + kPassingDelay;
  // A proxy knows whether its client is still there, and has other clients waiting behind this job.
  if (lasts && terms().client_resends && fails_fast()) return Refuse(cause);
  if (lasts && terms().client_resends && job().must_not_be_resent &&
      now_ >= began_ + kAnswerWithin) {
    return RefuseRest(cause);
  }
  return AwaitDeadline(cause);
}

bool JobRun::AwaitMemory() {
  if (!fails_fast()) return AwaitDeadline(kMakingRoom);
  memory_wanted_at_ = std::min(memory_wanted_at_, now_);
  return (IsOutOfTime() || now_ >= memory_wanted_at_ + kBriefMemoryWait) && Refuse(kMakingRoom);
}

// A lock is mostly held for a few round trips. One that lasts has a failure behind it, and then a
// sender with other requests behind this one would rather try again.
bool JobRun::AwaitLock() {
  const std::optional<Instant> since = claim_->blocked_since();
  if (!since || now_ < *since + kPassingDelay) return AwaitDeadline(kLocked);
  // A scan that kept its place would hold up every write to the partition.
  if (HasAny(part_.steps[next_].access, Access::kScan)) claim_.reset();
  return fails_fast() ? Refuse(kLocked) : AwaitRepair(kLocked, Obstacle::kLocked);
}

const std::string_view* JobRun::FindRefusal(Slot slot) const {
  for (const Job::RefusedSlots* slots : {&refused_slots_, &std::as_const(*terms().refused_slots)}) {
    if (const auto found = slots->find(slot); found != slots->end()) return &found->second;
  }
  return nullptr;
}

void JobRun::Fail(Step& step, const Failure& failure) {
  using enum Failure::Kind;
  ++tally_[TrafficOf(failure.kind)];
  step.reply_begin = part_.replies->size();
  job().Fail(step, failure, *part_.replies);
  step.reply_bytes = part_.replies->size() - step.reply_begin;
  if (failure.kind == kOutcomeUnknown) job().must_not_be_resent = true;
  // The client will send the step again, so later ones on its slot must not overtake it.
  if (fails_fast() &&
      (failure.kind == kMoved || failure.kind == kTryAgain || failure.kind == kClusterDown)) {
    refused_slots_.emplace(step.slot,
                           (failure.kind == kTryAgain ? failure : kBehindRefused).message);
  }
}

}  // namespace thermos
