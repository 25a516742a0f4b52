#include "cacheserver/node/job_run.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <utility>

#include "cacheserver/node/admission.h"
#include "cacheserver/node/keyspaces.h"
#include "common/base/resend.h"

namespace thermos {
namespace {

using Kind = Failure::Kind;

constexpr size_t kPrefetchSteps = Store::kPrefetchKeys;

// A write that waits for memory holds up the rest of its job. So a job waits only this long in all
// if its sender can repeat that write alone. Any other waits for as long as room is being made.
constexpr Duration kBriefMemoryWait = std::chrono::milliseconds(100);

constexpr Failure kMakingRoom{Kind::kTryAgain, "memory is being freed for the write; try again"};
constexpr Failure kOutOfTurn{Kind::kTryAgain, "other large values are being rewritten; try again"};
constexpr Failure kRecovering{Kind::kTryAgain,
                              "the key is being recovered after a failure; try again"};
constexpr Failure kChangingHands{Kind::kTryAgain, "the key is moving to another server; try again"};
constexpr Failure kNoBackupLease{Kind::kTryAgain,
                                 "a backup of the key does not answer in time; try again"};
constexpr Failure kNoMasterLease{
    Kind::kTryAgain,
    "the key has no backup, and the master does not answer its primary; try again"};
constexpr Failure kBackupsBehind{Kind::kTryAgain,
                                 "the key's backups are behind with its writes; try again"};
constexpr Failure kLeaseOver{Kind::kTryAgain,
                             "the server's lease on the key ran out during the read; try again"};
constexpr Failure kServerStops{Kind::kTryAgain, "the key's primary is stopping; try again"};
constexpr Failure kHungUp{Kind::kTryAgain,
                          "the client hung up while the write waited, so it was dropped"};
constexpr Failure kBehindRefused{Kind::kTryAgain,
                                 "an earlier operation could not run yet; try again"};
constexpr Failure kUnconfirmed{
    Kind::kOutcomeUnknown,
    "the backups did not confirm the write; it may or may not have happened"};
constexpr Failure kGroupStopped{Kind::kClusterDown,
                                "too many of the key's servers have failed; see kvctl status"};
constexpr Failure kShortOfMemory{
    Kind::kOutOfMemory,
    "a server that would hold the write has reached --max_memory; delete keys, add memory, or "
    "choose an eviction policy that lets more go"};
constexpr Failure kTooMuchPinned{
    Kind::kOutOfMemory,
    "pinned keys would pass their limit, about a quarter of the server's --max_memory; unpin some"};

constexpr Failure kDiskBehind{Kind::kTryAgain, "the primary's disk cannot keep up; try again"};
constexpr Failure kDiskFull{Kind::kDiskFailure,
                            "the primary's disk is full, so it takes no writes; see kvctl status"};
constexpr Failure kDiskFailing{
    Kind::kDiskFailure, "the primary's disk is failing, so it takes no writes; see kvctl status"};
constexpr Failure kUnsaved{
    Kind::kOutcomeUnknown,
    "the primary's disk did not take the write; it may or may not last; see kvctl status"};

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

bool JobRun::IsHeldAt(Instant now) const {
  if (effects_.size() < steps_.size() || released_ == held_.size()) return false;
  const auto& [commit_point, position] = held_[released_];
  return commit_point->position < position && !GivesUpOn(*commit_point) && now < deadline_ &&
         !context_.stopping;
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
  awaited_repair_ = &cause;
  if (!job_->client_resends()) return AwaitDeadline(step, cause);
  // A proxy knows whether its client is still there, and has other clients waiting behind this job.
  if (job_->skip_recovering()) {
    if (obstacle != Obstacle::kBackupSilent && now_ < began_ + kPassingDelay) return false;
    Refuse(step, cause);
    return true;
  }
  // The replies leave together, and the client would send the earlier writes again too.
  if (has_written_ && now_ >= began_ + kAnswerWithin) return RefuseRest(cause);
  return AwaitDeadline(step, cause);
}

bool JobRun::AwaitMemory(const Step& step) {
  if (!job_->skip_recovering()) return AwaitDeadline(step, kMakingRoom);
  memory_wanted_at_ = std::min(memory_wanted_at_, now_);
  if (now_ < std::min(deadline_, memory_wanted_at_ + kBriefMemoryWait)) return false;
  Refuse(step, kMakingRoom);
  return true;
}

bool JobRun::AwaitTurn(const Step& step) {
  if (!job_->skip_recovering()) return AwaitDeadline(step, kOutOfTurn);
  if (now_ < std::min(deadline_, began_ + kBriefMemoryWait)) return false;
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
  if (!primary.level()) return Obstacle::kRecovering;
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

// A client that has given up on a write that waited for a failure sends it again elsewhere (R8).
JobRun::Obstacle JobRun::AdmitAfterWait() {
  if (awaited_repair_ == nullptr || client_checked_ || now_ < began_ + kPassingDelay) {
    return Obstacle::kNone;
  }
  if (job_->client_resends() && !IsClearOfResends(now_ - began_)) return Obstacle::kResendDue;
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

void JobRun::Hold(size_t step, const Primary& primary, LogPosition position) {
  if (held_.empty()) commit_points_ = context_.roles.KeepCommitPoints();
  if (held_.size() < step) held_.resize(step);
  // Filled in place: copying what has just been written field by field stalls the processor.
  Held& held = held_.emplace_back();
  held.commit_point = primary.log().commit_point().get();
  held.position = position;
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
