#include "cacheserver/node/job_run.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <utility>

#include "cacheserver/node/step_failures.h"
#include "cacheserver/partition/admission.h"
#include "cacheserver/partition/keyspaces.h"
#include "common/base/resend.h"

namespace thermos {
namespace {

using Kind = Failure::Kind;

constexpr size_t kPrefetchSteps = Store::kPrefetchKeys;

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

// Its primaries may hear that the move is committed before it does, and then write without it.
bool IsAboutToLoseRole(const Group& group, ServerId backup) {
  const std::optional<Move>& move = group.move;
  return move && (move->heir == backup || (move->backup != ServerId::kNone &&
                                           group.backups[Raw(move->row)].server == backup));
}

}  // namespace

JobRun::JobRun(const StepContext& context, std::shared_ptr<Job> job)
    : context_(context),
      job_(std::move(job)),
      steps_(job_->steps()),
      began_(context.roles.resources().clock.Now()),
      deadline_(began_ + std::min(job_->patience(), kMaxPatience)) {}

bool JobRun::Advance() {
  now_ = context_.roles.resources().clock.Now();
  if (effects_.size() < steps_.size()) RunSteps();
  if (!ReleaseReplies() || !AwaitLeases() || effects_.size() < steps_.size()) return false;
  if (paced_) context_.pacer.OnWaitEnded();
  CountEnded();
  return true;
}

void JobRun::CountEnded() {
  Resources& resources = context_.roles.resources();
  resources.activity.traffic.Add(tally_);
  resources.activity.job_latencies.Record(resources.clock.Now() - began_);
}

void JobRun::RunSteps() {
  wall_now_ = context_.roles.resources().clock.WallNow();
  lease_end_ = Instant::max();
  client_checked_ = false;
  const size_t first = effects_.size();
  while (effects_.size() < steps_.size()) {
    const size_t next = effects_.size();
    if (next % kPrefetchSteps == 0 && next + 1 < steps_.size()) Prefetch(steps_.subspan(next));
    if (!Attempt(steps_[next])) break;
    if (job_->has_had_enough()) steps_ = steps_.first(effects_.size());
  }
  for (const Step& step : steps_.subspan(first, effects_.size() - first)) {
    const bool writes = HasAny(step.access, Access::kWrite | Access::kErase);
    ++tally_[writes ? Traffic::kWrites : Traffic::kReads];
  }
  NoteUnleased(first);
  if (effects_.size() == steps_.size() && !held_.empty()) job_->OnHeld();
  SendLog(/*in_one_go=*/first == 0 && effects_.size() == steps_.size());
}

// A job that is held up may be waiting for room in the log, and has no time to spare for gathering.
void JobRun::SendLog(bool in_one_go) {
  if (!in_one_go) {
    context_.pacer.Release();
  } else if (!held_.empty()) {
    paced_ = true;
    context_.pacer.OnWaitBegan();
  } else if (std::ranges::count(effects_, Effect::kWrote) > 0) {
    context_.pacer.OnWrite();
  }
}

void JobRun::Prefetch(std::span<const Step> steps) {
  Roles& roles = context_.roles;
  std::array<std::pair<PartitionId, KeyHash>, kPrefetchSteps> keys;
  size_t count = 0;
  for (const Step& step : steps.first(std::min(steps.size(), kPrefetchSteps))) {
    if (step.keys.empty()) continue;
    const PartitionId partition = roles.shape().PartitionOf(step.slot);
    const KeyHash hash = roles.resources().hasher(step.keys[0]);
    roles.PrefetchBucket(partition, hash);
    keys[count++] = {partition, hash};
  }
  for (const auto& [partition, hash] : std::span(keys).first(count)) {
    roles.PrefetchObject(partition, hash);
  }
}

bool JobRun::Attempt(const Step& step) {
  Roles& roles = context_.roles;
  const PartitionId partition = roles.shape().PartitionOf(step.slot);
  Obstacle obstacle = Obstacle::kNotPrimary;
  if (skipped_slots_.contains(step.slot)) {
    obstacle = Obstacle::kBehindRefused;
  } else if (const Locked<Primary> primary = roles.LockPrimary(partition)) {
    obstacle = Admit(*primary, step);
    if (obstacle == Obstacle::kNone) {
      awaited_repair_ = nullptr;
      RunOnPrimary(*primary, step);
      return true;
    }
  }
  switch (obstacle) {
    case Obstacle::kAwaitsMemory:
      return AwaitMemory(step);
    case Obstacle::kAwaitsTurn:
      return AwaitTurn(step);
    case Obstacle::kMemory:
      return Reject(kShortOfMemory);
    case Obstacle::kPins:
      return Reject(kTooMuchPinned);
    case Obstacle::kSlowDisk:
      return AwaitRepair(step, kDiskBehind, obstacle);
    case Obstacle::kResendDue:
      return AwaitRepair(step, *awaited_repair_, obstacle);
    case Obstacle::kClientGone:
      return RefuseRest(kHungUp);
    case Obstacle::kStopping:
      return RefuseRest(kServerStops);
    case Obstacle::kFailedDisk:
      return Reject(roles.resources().disk.fault == DiskGate::Fault::kFull ? kDiskFull
                                                                           : kDiskFailing);
    default:
      return AwaitOrRedirect(step, partition, obstacle);
  }
}

// For good, so later steps on the slot may go ahead.
bool JobRun::Reject(const Failure& failure) {
  Fail(effects_.size(), failure);
  effects_.push_back(Effect::kRefused);
  return true;
}

bool JobRun::RefuseRest(const Failure& cause) {
  while (effects_.size() < steps_.size()) Reject(cause);
  return true;
}

bool JobRun::AwaitDeadline(const Step& step, const Failure& cause) {
  if (!IsOutOfTime()) return false;
  Refuse(step, cause);
  return RefuseRest(kBehindRefused);
}

// For a step that a failure holds up, perhaps for longer than its client waits.
bool JobRun::AwaitRepair(const Step& step, const Failure& cause, Obstacle obstacle) {
  if (awaited_repair_ == nullptr) repair_awaited_since_ = now_;
  awaited_repair_ = &cause;
  const bool lasts =
      obstacle == Obstacle::kBackupSilent || now_ >= repair_awaited_since_ + kPassingDelay;
  // A proxy knows whether its client is still there, and has other clients waiting behind this job.
  if (lasts && job_->client_resends() && job_->skip_recovering()) {
    Refuse(step, cause);
    return true;
  }
  if (lasts && job_->must_not_be_resent() && now_ >= began_ + kAnswerWithin) {
    return RefuseRest(cause);
  }
  return AwaitDeadline(step, cause);
}

bool JobRun::AwaitMemory(const Step& step) {
  if (!job_->skip_recovering()) return AwaitDeadline(step, kMakingRoom);
  memory_wanted_at_ = std::min(memory_wanted_at_, now_);
  if (!IsOutOfTime() && now_ < memory_wanted_at_ + kBriefMemoryWait) return false;
  Refuse(step, kMakingRoom);
  return true;
}

bool JobRun::AwaitTurn(const Step& step) {
  if (!job_->skip_recovering()) return AwaitDeadline(step, kOutOfTurn);
  if (!IsOutOfTime() && now_ < began_ + kBriefMemoryWait) return false;
  Refuse(step, kOutOfTurn);
  return true;
}

// For a step that this server cannot run as its primary, now or at all.
bool JobRun::AwaitOrRedirect(const Step& step, PartitionId partition, Obstacle obstacle) {
  Roles& roles = context_.roles;
  const std::shared_ptr<const View> view = roles.view();
  const ServerInfo& holder = *view->map->FindServer(view->map->primary(partition).server);
  const bool stopped = view->map->group(partition).stopped;
  const bool is_holder = holder.id == roles.resources().self;
  const bool skipped = obstacle == Obstacle::kBehindRefused;
  if (!is_holder && step.allow_backup && !skipped && RunOnBackup(*view, partition, step)) {
    return true;
  }
  // A takeover after a move takes a round trip, which is less than a client's back-off.
  const bool inherits = !skipped && obstacle != Obstacle::kHandingOver &&
                        IsAboutToInherit(*view->map, partition, roles.resources().self);
  if (!is_holder && !inherits) {
    Refuse(step, stopped && !holder.alive
                     ? kGroupStopped
                     : Failure{Kind::kMoved, "another server is the key's primary", holder.address,
                               holder.resp_address, view->map->version});
    return true;
  }
  if (stopped) {
    Refuse(step, kGroupStopped);
    return true;
  }
  switch (obstacle) {
    case Obstacle::kBehindRefused:
      return Reject({Kind::kTryAgain, skipped_slots_.at(step.slot)});
    case Obstacle::kFullLog:
      return AwaitDeadline(step, kBackupsBehind);
    case Obstacle::kLeaseLapsed:
    case Obstacle::kBackupSilent:
      return AwaitRepair(step, kNoBackupLease, obstacle);
    case Obstacle::kMasterSilent:
      return AwaitRepair(step, kNoMasterLease, obstacle);
    default:
      break;
  }
  const Failure& cause =
      obstacle == Obstacle::kHandingOver || inherits ? kChangingHands : kRecovering;
  if (inherits || !job_->skip_recovering()) return AwaitRepair(step, cause, obstacle);
  Refuse(step, cause);
  return true;
}

JobRun::Obstacle JobRun::Admit(Primary& primary, const Step& step) {
  if (context_.stopping) return Obstacle::kStopping;
  const ReplicatedLog& log = primary.log();
  const bool writes = HasAny(step.access, Access::kWrite | Access::kErase);
  if (!primary.backups_caught_up()) return Obstacle::kRecovering;
  if (primary.handing_over()) return Obstacle::kHandingOver;
  const Instant lease_end = primary.LeaseEnd(context_.master_lease_end);
  if (log.commit_point()->follower_silent && (writes || lease_end <= now_)) {
    return Obstacle::kBackupSilent;
  }
  if (lease_end <= now_) {
    return primary.LeaseEnd(Instant::max()) <= now_ ? Obstacle::kLeaseLapsed
                                                    : Obstacle::kMasterSilent;
  }
  if (!primary.decoded() &&
      (HasAny(step.access, Access::kErase | Access::kScan) ||
       (HasAny(step.access, Access::kRead) && !HasKeys(primary.partition().store(), step)))) {
    primary.MarkAwaited();
    return Obstacle::kRecovering;  // R10.
  }
  if (writes) {
    const DiskGate& disk = context_.roles.resources().disk;
    if (disk.failed()) return Obstacle::kFailedDisk;
    if (disk.open_until.load() <= now_) return Obstacle::kSlowDisk;
    if (!log.HasRoomForWrite()) {
      const bool for_disk = log.is_behind_on_disk() && log.Forgettable() < log.Stable();
      return for_disk ? Obstacle::kSlowDisk : Obstacle::kFullLog;
    }
    if (const Obstacle late = AdmitAfterWait(); late != Obstacle::kNone) return late;
  }
  const Obstacle obstacle = AdmitWrite(primary, step);
  if (obstacle == Obstacle::kNone) lease_end_ = std::min(lease_end_, lease_end);
  return obstacle;
}

// A client that has given up on a write that waited sends it again on another connection (R8).
JobRun::Obstacle JobRun::AdmitAfterWait() {
  if (client_checked_ || now_ < began_ + kPassingDelay) return Obstacle::kNone;
  if (awaited_repair_ != nullptr && !has_written_ && job_->client_resends() &&
      !IsClearOfResends(now_ - began_)) {
    return Obstacle::kResendDue;
  }
  client_checked_ = true;
  return job_->ClientHasGone() ? Obstacle::kClientGone : Obstacle::kNone;
}

JobRun::Obstacle JobRun::AdmitWrite(Primary& primary, const Step& step) {
  if (!HasAny(step.access, Access::kWrite)) return Obstacle::kNone;
  switch (ClaimRoom(step, primary, context_.roles.resources().hasher, context_.memory)) {
    case Room::kGranted:
      return Obstacle::kNone;
    case Room::kInTurn:
      return Obstacle::kAwaitsTurn;
    case Room::kSoon:
      return Obstacle::kAwaitsMemory;
    case Room::kNone:
      return Obstacle::kMemory;
    case Room::kNotToPin:
      break;
  }
  return Obstacle::kPins;
}

bool JobRun::HasKeys(Store& store, const Step& step) const {
  return std::ranges::all_of(step.keys, [&](std::string_view key) {
    const std::optional<Entry> entry = store.Find(key, context_.roles.resources().hasher(key));
    return entry && !entry->object().ExpiredAt(wall_now_);
  });
}

void JobRun::RunOnPrimary(Primary& primary, const Step& step) {
  const size_t index = effects_.size();
  const ReplicatedLog& log = primary.log();
  const bool may_warm = step.access == Access::kRead && log.HasRoomForWrite();
  const bool awaits_disk = context_.roles.resources().disk.mode == WalMode::kSync;
  const LogPosition before = log.end();
  bool wrote = false;
  LogPosition safe_at = 0;
  {
    PrimaryKeyspace keyspace(primary, context_.roles.resources().hasher, wall_now_,
                             may_warm ? &context_.memory : nullptr);
    job_->Run(index, keyspace);
    wrote = keyspace.wrote();
    if (step.access == Access::kRead) {
      tally_[Traffic::kHits] += keyspace.lookups().hits;
      tally_[Traffic::kMisses] += keyspace.lookups().misses;
    }
    if (primary.sync() != SyncMode::kAsync || awaits_disk) safe_at = keyspace.safe_at();
  }
  if (HasAny(step.access, Access::kAwaitBackups)) safe_at = log.end();

  has_written_ |= wrote;
  const bool waits = safe_at > log.committed();
  if (waits || (awaits_disk && safe_at > log.commit_point()->saved)) Hold(index, primary, safe_at);
  effects_.push_back(!wrote ? Effect::kRead : waits ? Effect::kWroteAndWaits : Effect::kWrote);
  for (const std::string_view key : step.keys) primary.uses().OnUse(key, wrote);
  if (wrote) primary.KeepUpWithWrites(log.end() - before);
  if (step.size.rewrites) primary.EndRewrite(log.end() - before);
}

// A backup is in touch while it holds a lease from the primary and from each server that could
// replace the primary, since any of them would have told it of its own removal.
bool JobRun::RunOnBackup(const View& view, PartitionId partition, const Step& step) {
  Roles& roles = context_.roles;
  const ServerId self = roles.resources().self;
  const PrimaryRole& primary = view.map->primary(partition);
  const std::vector<BackupRole>& backups = view.map->group(partition).backups;
  const auto own = std::ranges::find(backups, self, &BackupRole::server);
  if (step.access != Access::kRead || own == backups.end() || !own->complete) return false;
  if (IsAboutToLoseRole(view.map->group(partition), self)) return false;

  Instant lease_end = view.FindLink(primary.server)->lease_end();
  for (const BackupRole& other : backups) {
    if (!other.complete || other.server == self) continue;
    lease_end = std::min(lease_end, view.FindLink(other.server)->lease_end());
  }
  if (lease_end <= now_) return false;

  const Locked<Backup> backup = roles.LockBackup(view.map->GroupOf(partition));
  if (!backup || backup->fill() != own->fill) return false;
  Replica* const replica = backup->Follower(view.map->MemberOf(partition), primary.epoch);
  if (replica == nullptr) return false;
  replica->Apply(&backup->parity());
  if (!HasKeys(replica->store(), step)) return false;
  ReplicaKeyspace keyspace(replica->store(), roles.resources().hasher, wall_now_);
  job_->Run(effects_.size(), keyspace);
  tally_[Traffic::kHits] += step.keys.size();
  effects_.push_back(Effect::kRead);
  lease_end_ = std::min(lease_end_, lease_end);
  return true;
}

// The client will send the step again, so later ones on its slot must not overtake it.
void JobRun::Refuse(const Step& step, const Failure& failure) {
  Reject(failure);
  if (!job_->skip_recovering()) return;
  skipped_slots_.emplace(step.slot,
                         (failure.kind == Kind::kTryAgain ? failure : kBehindRefused).message);
}

void JobRun::Fail(size_t step, const Failure& failure) {
  static_assert(Raw(Traffic::kMoved) + Raw(Kind::kOutcomeUnknown) == Raw(Traffic::kOutcomeUnknown));
  ++tally_[static_cast<Traffic>(Raw(Traffic::kMoved) + Raw(failure.kind))];
  job_->Fail(step, failure);
}

}  // namespace thermos
