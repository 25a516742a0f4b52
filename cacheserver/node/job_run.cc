// The part of a job's run that admits steps and runs them.

#include "cacheserver/node/job_run.h"

#include <algorithm>
#include <array>
#include <utility>

#include "cacheserver/node/step_failures.h"
#include "cacheserver/partition/admission.h"
#include "common/base/resend.h"

namespace thermos {
namespace {

// What a reply takes beyond each value.
constexpr size_t kReplyBytesPerValue = 16;
// About what a page of a scan takes.
constexpr size_t kReplyBytesPerPage = kMiB;

// Its primaries may hear that the move is committed before it does, and then write without it.
bool IsAboutToLoseRole(const Group& group, ServerId backup) {
  const std::optional<Move>& move = group.move;
  return move && (move->heir == backup || (move->backup != ServerId::kNone &&
                                           group.backups[Raw(move->row)].server == backup));
}

}  // namespace

void JobRun::Start(const Part& part, Instant now) {
  part_ = part;
  next_ = released_ = 0;
  is_cut_short_ = has_written_ = false;
  follows_refusal_ = part.job->has_given_up.load(std::memory_order_relaxed);
  replies_before_ = part.replies->size();
  began_ = now;
  deadline_ = now + std::min(terms().patience, kMaxPatience);
  memory_wanted_at_ = Instant::max();
  awaited_repair_ = nullptr;
  ClearForReuse(held_);
  tally_ = {};
}

bool JobRun::Advance(Roles& roles, Instant now) {
  roles_ = &roles;
  now_ = now;
  if (next_ < part_.steps.size()) RunSteps();
  if (!ReleaseReplies() || !AwaitLeases() || next_ < part_.steps.size()) return false;
  server().resources.activity.traffic.Add(tally_);
  return true;
}

void JobRun::RunSteps() {
  wall_now_ = server().resources.clock.WallNow();
  lease_end_ = Instant::max();
  client_checked_ = false;
  const size_t first = next_;
  if (follows_refusal_) RefuseRest(kBehindRefused);
  while (next_ < part_.steps.size() && RunChunk()) {
  }
  size_t writes = 0;
  for (size_t i = first; i < next_; ++i) writes += ChangesKeys(part_.steps[i].access) ? 1 : 0;
  tally_[Traffic::kWrites] += writes;
  tally_[Traffic::kReads] += next_ - first - writes;
  NoteUnleased(first);
}

// The cache misses of several steps overlap.
bool JobRun::RunChunk() {
  const std::span<Step> steps =
      part_.steps.subspan(next_, std::min(part_.steps.size() - next_, Store::kPrefetchKeys));
  std::array<Primary*, Store::kPrefetchKeys> primaries;
  std::array<KeyHash, Store::kPrefetchKeys> hashes;
  const KeyHasher& hasher = server().resources.hasher;
  for (size_t i = 0; i < steps.size(); ++i) {
    primaries[i] = roles_->FindPrimary(roles_->PartitionOf(steps[i].slot));
    hashes[i] = steps[i].keys.empty() ? KeyHash{} : hasher(steps[i].keys.front());
    if (primaries[i] != nullptr) primaries[i]->PrefetchBucket(hashes[i]);
  }
  for (size_t i = 0; steps.size() > 1 && i < steps.size(); ++i) {
    if (primaries[i] != nullptr) primaries[i]->partition().store().PrefetchObject(hashes[i]);
  }
  for (size_t i = 0; i < steps.size() && next_ < part_.steps.size(); ++i) {
    FirstKey key{steps[i].keys.empty() ? std::string_view() : steps[i].keys.front(), hashes[i]};
    if (!Attempt(steps[i], primaries[i], key)) return false;
  }
  return true;
}

JobRun::Obstacle JobRun::Admit(Primary& primary, Step& step, FirstKey& key) {
  if (server().stopping) return Obstacle::kStopping;
  const ReplicatedLog& log = primary.log();
  const bool writes = ChangesKeys(step.access);
  if (!primary.backups_caught_up()) return Obstacle::kRecovering;
  if (primary.handing_over()) return Obstacle::kHandingOver;
  const Instant lease_end = primary.LeaseEnd(server().master_lease.end());
  if ((writes || lease_end <= now_) && log.commit_point()->follower_silent) {
    return Obstacle::kBackupSilent;
  }
  if (lease_end <= now_) {
    return primary.LeaseEnd(Instant::max()) <= now_ ? Obstacle::kLeaseLapsed
                                                    : Obstacle::kMasterSilent;
  }
  Store& store = primary.partition().store();
  if (!primary.decoded() && (HasAny(step.access, Access::kErase | Access::kScan) ||
                             (HasAny(step.access, Access::kRead) && !HasKeys(store, step)))) {
    primary.MarkAwaited();
    return Obstacle::kRecovering;  // R10.
  }
  if (!HasRoomForReply(store, step, key)) return Obstacle::kReplyRoom;
  if (writes) {
    if (const Obstacle obstacle = AdmitWrite(primary, step); obstacle != Obstacle::kNone) {
      return obstacle;
    }
  }
  lease_end_ = std::min(lease_end_, lease_end);
  return Obstacle::kNone;
}

JobRun::Obstacle JobRun::AdmitWrite(Primary& primary, const Step& step) {
  const ReplicatedLog& log = primary.log();
  const DiskGate& disk = server().resources.disk;
  if (disk.failed()) return Obstacle::kFailedDisk;
  if (disk.open_until.load() <= now_) return Obstacle::kSlowDisk;
  if (!log.HasRoomForWrite()) {
    const bool for_disk = log.is_behind_on_disk() && log.Forgettable() < log.Stable();
    return for_disk ? Obstacle::kSlowDisk : Obstacle::kFullLog;
  }
  if (const Obstacle late = AdmitAfterWait(); late != Obstacle::kNone) return late;
  if (!HasAny(step.access, Access::kWrite)) return Obstacle::kNone;
  switch (ClaimRoom(step, primary, server().resources.hasher, server().memory)) {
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

// A client that has given up on a write that waited sends it again on another connection (R8).
JobRun::Obstacle JobRun::AdmitAfterWait() {
  if (client_checked_ || now_ < began_ + kPassingDelay) return Obstacle::kNone;
  if (awaited_repair_ != nullptr && !has_written_ && terms().client_resends &&
      !IsClearOfResends(now_ - began_)) {
    return Obstacle::kResendDue;
  }
  client_checked_ = true;
  return job().ClientHasGone() ? Obstacle::kClientGone : Obstacle::kNone;
}

bool JobRun::HasKeys(Store& store, const Step& step) const {
  return std::ranges::all_of(step.keys, [&](std::string_view key) {
    const std::optional<Entry> entry = store.Find(key, server().resources.hasher(key));
    return entry && !entry->object().ExpiredAt(wall_now_);
  });
}

// A reply is built only when there is room for it, and nothing can be undone. So it is measured
// first.
bool JobRun::HasRoomForReply(Store& store, Step& step, FirstKey& key) const {
  if (!HasAny(step.access, Access::kReturnsValues)) return true;
  size_t bytes = HasAny(step.access, Access::kScan) ? kReplyBytesPerPage : 0;
  for (const std::string_view each : step.keys) {
    const bool is_first = key.Is(each);
    const std::optional<Entry> entry =
        store.Find(each, is_first ? key.hash : server().resources.hasher(each));
    if (is_first) key.entry = entry;
    bytes += kReplyBytesPerValue + (entry ? entry->object().value.size() : 0);
  }
  const size_t room = next_ == 0 ? part_.first_reply_room : part_.reply_room;
  const size_t used = part_.replies->size() - replies_before_;
  if (used + std::min(bytes, terms().max_reply_bytes) <= room) return true;
  step.reply_bytes = std::min<size_t>(bytes, UINT32_MAX);
  return false;
}

void JobRun::RunOn(Keyspace& keyspace, Step& step) {
  ByteBuffer& replies = *part_.replies;
  step.reply_begin = replies.size();
  job().Run(step, keyspace, replies);
  step.reply_bytes = replies.size() - step.reply_begin;
  if (HasAny(step.access, Access::kAccumulates)) {
    job().must_not_be_resent.store(true, std::memory_order_relaxed);
  }
}

void JobRun::RunOnPrimary(Primary& primary, Step& step, FirstKey& key) {
  Resources& resources = server().resources;
  const ReplicatedLog& log = primary.log();
  const bool only_reads = OnlyReadsKeys(step.access);
  const bool awaits_disk = resources.disk.mode == WalMode::kSync;
  const LogPosition before = log.end();
  bool wrote = false;
  LogPosition safe_at = 0;
  {
    PrimaryKeyspace keyspace(primary, resources.hasher, key, wall_now_,
                             only_reads ? &server().memory : nullptr);
    RunOn(keyspace, step);
    wrote = keyspace.wrote();
    if (only_reads) {
      tally_[Traffic::kHits] += keyspace.lookups().hits;
      tally_[Traffic::kMisses] += keyspace.lookups().misses;
    }
    if (primary.sync() != SyncMode::kAsync || awaits_disk) safe_at = keyspace.safe_at();
  }
  if (HasAny(step.access, Access::kAwaitBackups)) safe_at = log.end();
  const bool waits = safe_at > log.committed();
  if (waits || (awaits_disk && safe_at > log.commit_point()->saved)) {
    if (!wrote) primary.log().Publish();
    // Filled in place: copying what has just been written field by field stalls the processor.
    Held& held = held_.emplace_back();
    held.commit_point = log.commit_point().get();
    held.position = safe_at;
    held.step = next_;
    held.partition = primary.id();
  }
  using enum Step::Outcome;
  step.outcome = !wrote ? kRead : waits ? kWroteAndWaits : kWrote;
  ++next_;
  for (const std::string_view each : step.keys) primary.uses().OnUse(each, wrote);
  if (wrote && !std::exchange(has_written_, true)) {
    job().has_written.store(true, std::memory_order_relaxed);
  }
  if (wrote) primary.KeepUpWithWrites(log.end() - before);
  if (HasAny(step.access, Access::kRewrites)) primary.EndRewrite(log.end() - before);
}

// A backup is in touch while it holds a lease from the primary and from each server that could
// replace the primary, since any of them would have told it of its own removal.
bool JobRun::TryOnBackup(PartitionId partition, Step& step, FirstKey& key) {
  const View& view = roles_->view();
  const ServerId self = server().resources.self;
  const PrimaryRole& primary = view.map->primary(partition);
  const std::vector<BackupRole>& backups = view.map->group(partition).backups;
  const auto own = std::ranges::find(backups, self, &BackupRole::server);
  if (!OnlyReadsKeys(step.access) || own == backups.end() || !own->complete) return false;
  if (IsAboutToLoseRole(view.map->group(partition), self)) return false;
  Instant lease_end = view.FindLink(primary.server)->lease().end();
  for (const BackupRole& other : backups) {
    if (!other.complete || other.server == self) continue;
    lease_end = std::min(lease_end, view.FindLink(other.server)->lease().end());
  }
  if (lease_end <= now_) return false;

  Backup* const backup = roles_->FindBackup(view.map->GroupOf(partition));
  if (backup == nullptr || backup->fill() != own->fill) return false;
  Replica* const replica = backup->Follower(view.map->MemberOf(partition), primary.epoch);
  if (replica == nullptr) return false;
  replica->Apply(&backup->parity());
  if (!HasKeys(replica->store(), step)) return false;
  if (!HasRoomForReply(replica->store(), step, key)) return CutShort();
  ReplicaKeyspace keyspace(replica->store(), server().resources.hasher, wall_now_);
  RunOn(keyspace, step);
  tally_[Traffic::kHits] += step.keys.size();
  step.outcome = Step::Outcome::kRead;
  ++next_;
  lease_end_ = std::min(lease_end_, lease_end);
  return true;
}

bool JobRun::Attempt(Step& step, Primary* primary, FirstKey& key) {
  Obstacle obstacle = Obstacle::kNotPrimary;
  if (skips_recovering() && FindRefusal(step.slot) != nullptr) {
    obstacle = Obstacle::kBehindRefused;
  } else if (primary != nullptr) {
    obstacle = Admit(*primary, step, key);
  }
  if (obstacle != Obstacle::kNone) return Overcome(step, key, obstacle);
  awaited_repair_ = nullptr;
  RunOnPrimary(*primary, step, key);
  return true;
}

}  // namespace thermos
