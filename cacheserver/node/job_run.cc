// The part of a job's run that admits steps and runs them.

#include "cacheserver/node/job_run.h"

#include <algorithm>
#include <array>
#include <utility>

#include "cacheserver/node/script_source.h"
#include "cacheserver/partition/hidden_objects.h"
#include "cacheserver/request/step_failures.h"
#include "cacheserver/types/strings.h"
#include "common/base/resend.h"
#include "common/base/saturating.h"

namespace thermos {
namespace {

// What a reply takes beyond each value.
constexpr size_t kReplyBytesPerValue = 16;
// About what a page of a scan takes.
constexpr size_t kReplyBytesPerPage = kMiB;
// A transaction with a short reply runs however little room is left, as a plain write does.
constexpr size_t kLeastBufferedReplyRoom = 256;
// Once its buffers have done this much, a job leaves the rest of its steps for another round.
constexpr size_t kWorkBytesPerRound = 8 * kMiB;

// Whether a move is about to end this backup's role. Its primaries may hear that the move is
// committed before it does, and then write without it.
bool IsAboutToLoseRole(const Group& group, ServerId backup) {
  const std::optional<Move>& move = group.move;
  return move && (move->heir == backup || (move->backup != ServerId::kNone &&
                                           group.backups[Raw(move->row)].server == backup));
}

}  // namespace

void JobRun::Start(const Part& part, Instant now) {
  part_ = part;
  next_ = released_ = work_bytes_ = 0;
  is_cut_short_ = has_written_ = false;
  follows_refusal_ = part.job->has_given_up.load(std::memory_order_relaxed);
  replies_before_ = part.replies->size();
  began_ = now;
  deadline_ = now + std::min(terms().patience, kMaxPatience);
  memory_wanted_at_ = Instant::max();
  awaited_repair_ = nullptr;
  awaited_size_.reset();
  lacks_page_ = false;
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
  timer_.Start(server().resources.clock);
  while (next_ < part_.steps.size() && RunChunk()) {
  }
  timer_.Flush();
  size_t writes = 0;
  for (size_t i = first; i < next_; ++i) writes += ChangesKeys(part_.steps[i].access) ? 1 : 0;
  tally_[Traffic::kWrites] += writes;
  tally_[Traffic::kReads] += next_ - first - writes;
  NoteUnleased(first);
}

// Runs several steps together, so that their cache misses overlap.
bool JobRun::RunChunk() {
  const std::span<Step> steps =
      part_.steps.subspan(next_, std::min(part_.steps.size() - next_, Store::kPrefetchKeys));
  std::array<Primary*, Store::kPrefetchKeys> primaries;
  std::array<KeyHash, Store::kPrefetchKeys> hashes;
  const KeyHasher& hasher = server().resources.hasher;
  for (size_t i = 0; i < steps.size(); ++i) {
    primaries[i] = roles_->FindPrimary(roles_->PartitionOf(steps[i].slot));
    hashes[i] = steps[i].keys.empty() ? KeyHash{} : hasher(steps[i].keys[0]);
    if (primaries[i] != nullptr) primaries[i]->PrefetchBucket(hashes[i]);
  }
  for (size_t i = 0; steps.size() > 1 && i < steps.size(); ++i) {
    if (primaries[i] != nullptr) primaries[i]->partition().store().PrefetchObject(hashes[i]);
  }
  for (size_t i = 0; steps.size() > 1 && i < steps.size(); ++i) {
    const Store* const store =
        primaries[i] != nullptr ? &primaries[i]->partition().store() : nullptr;
    if (store != nullptr && store->has_long_values()) store->PrefetchValue(hashes[i]);
  }
  for (size_t i = 0; i < steps.size() && next_ < part_.steps.size(); ++i) {
    FirstKey key{steps[i].keys.empty() ? Key() : steps[i].keys[0], hashes[i]};
    const size_t work_before = work_bytes_;
    const bool goes_on = Attempt(steps[i], primaries[i], key);
    timer_.Add(steps[i], work_bytes_ - work_before);
    if (!goes_on) return false;
    if (work_bytes_ >= kWorkBytesPerRound && next_ < part_.steps.size()) CutShort();
  }
  return true;
}

Obstacle JobRun::Admit(Primary& primary, Step& step, FirstKey& key) {
  const bool writes = ChangesKeys(step.access);
  const Instant lease_end = primary.LeaseEnd(server().master_lease.end());
  if (const Obstacle obstacle = CheckServing(server(), primary, writes, lease_end, now_);
      obstacle != Obstacle::kNone) {
    return obstacle;
  }
  Store& store = primary.partition().store();
  if (!primary.decoded() &&
      (lacks_page_ || NeedsDecode(primary, step.access, step.keys, wall_now_))) {
    primary.MarkAwaited();
    return Obstacle::kRecovering;
  }
  if (step.is_buffered() && roles_->is_turn_spent()) return Obstacle::kTurnSpent;
  if (!primary.locks().empty() && !PassesLocks(primary.locks(), step)) return Obstacle::kLocked;
  if (!HasRoomForReply(store, step, key)) return Obstacle::kReplyRoom;
  if (writes) {
    if (const Obstacle obstacle = AdmitWrite(primary, step); obstacle != Obstacle::kNone) {
      return obstacle;
    }
  }
  lease_end_ = std::min(lease_end_, lease_end);
  return Obstacle::kNone;
}

// The step runs at once, so it needs a claim only to keep its place while it waits (R22).
bool JobRun::PassesLocks(LockTable& locks, const Step& step) {
  if (!claim_ || claim_->ended()) {
    const KeyHasher& hasher = server().resources.hasher;
    const LockMode mode = ChangesKeys(step.access) ? LockMode::kExclusive : LockMode::kShared;
    const bool scans = HasAny(step.access, Access::kScan);
    const auto is_free = [&](Key key) { return locks.IsFree(hasher(key), mode); };
    if (!scans && std::ranges::all_of(step.keys.all(), is_free)) return true;
    Age age = locks.NewAge();
    if (HasAny(step.access, Access::kHasTurn)) age.began_us -= LockTable::kHeadStartUs;
    claim_.emplace(locks, age);
    for (const Key key : step.keys.all()) claim_->Want(hasher(key), mode);
    if (scans) claim_->WantPartition(mode);
  }
  return claim_->TryTake(now_);
}

Obstacle JobRun::AdmitWrite(Primary& primary, const Step& step) {
  if (const Obstacle full = CheckLogging(server(), primary, now_); full != Obstacle::kNone) {
    return full;
  }
  if (const Obstacle late = AdmitAfterWait(); late != Obstacle::kNone) return late;
  if (!HasAny(step.access, Access::kWrite)) return Obstacle::kNone;
  if (step.is_buffered()) {
    return awaited_size_ ? ObstacleOf(CheckRoom(*awaited_size_, primary, server().memory))
                         : Obstacle::kNone;
  }
  const WriteSize size = MeasureStep(step, primary.partition().store(), server().resources.hasher);
  return ObstacleOf(ClaimRoom(size, primary, server().memory));
}

// A client that has given up on a write that waited sends it again on another connection (R8).
Obstacle JobRun::AdmitAfterWait() {
  if (client_checked_ || now_ < began_ + kPassingDelay) return Obstacle::kNone;
  if (awaited_repair_ != nullptr && !has_written_ && terms().client_resends &&
      !IsClearOfResends(now_ - began_)) {
    return Obstacle::kResendDue;
  }
  client_checked_ = true;
  return job().ClientHasGone() ? Obstacle::kClientGone : Obstacle::kNone;
}

size_t JobRun::ReplyRoom() const {
  return SaturatingSub(next_ == 0 ? part_.first_reply_room : part_.reply_room,
                       part_.replies->size() - replies_before_);
}

// A reply is built only when there is room for it, and outside a buffer nothing can be undone. So
// it is measured first.
bool JobRun::HasRoomForReply(Store& store, Step& step, FirstKey& key) const {
  if (!HasAny(step.access, Access::kReturnsValues) || step.is_buffered()) return true;
  size_t bytes = HasAny(step.access, Access::kScan) ? kReplyBytesPerPage : 0;
  for (const Key each : step.keys.all()) {
    const bool is_first = key.Is(each);
    const std::optional<Entry> entry =
        store.Find(each, is_first ? key.hash : server().resources.hasher(each));
    if (is_first) key.entry = entry;
    bytes += kReplyBytesPerValue + (entry ? StringLength(entry->object()) : 0);
  }
  if (std::min(bytes, terms().max_reply_bytes) <= ReplyRoom()) return true;
  step.reply_bytes = std::min<size_t>(bytes, UINT32_MAX);
  return false;
}

void JobRun::RunOn(PartitionKeyspace& keyspace, Step& step) {
  ByteBuffer& replies = *part_.replies;
  step.reply_begin = replies.size();
  job().Run(step, keyspace, replies);
  step.reply_bytes = replies.size() - step.reply_begin;
}

bool JobRun::RunInBuffer(Buffer& buffer, Step& step) {
  ByteBuffer& replies = *part_.replies;
  const size_t room = std::max(ReplyRoom(), kLeastBufferedReplyRoom);
  step.reply_begin = replies.size();
  step.reply_bytes = job().RunBuffered(step, buffer, replies, room);
  work_bytes_ += Buffer::kMaxWorkBytes - buffer.work_left();
  roles_->CountWork(buffer);
  return step.reply_bytes <= room;
}

Obstacle JobRun::RunAndCommit(Primary& primary, PrimaryKeyspace& keyspace, Step& step) {
  PartitionSource of_own_keys(keyspace);
  ScriptSource of_any_keys(keyspace, *roles_, primary, step);
  Buffer& buffer = roles_->buffer();
  buffer.Begin(HasAny(step.access, Access::kScripted) ? of_any_keys : of_own_keys,
               terms().max_write_bytes);
  buffer.set_events(keyspace.events());
  const bool fits = RunInBuffer(buffer, step);
  Obstacle obstacle = fits ? Obstacle::kNone : Obstacle::kReplyRoom;
  const std::span<const Write> writes = buffer.Writes();
  if (keyspace.met_damage()) {
    obstacle = Obstacle::kDamagedValue;
  } else if (of_any_keys.lack() != BufferSource::Lack::kNone) {
    obstacle = Obstacle::kOutOfReach;
  } else if (buffer.lacks_page() && !primary.decoded()) {
    lacks_page_ = true;
    primary.MarkAwaited();
    obstacle = Obstacle::kRecovering;
  } else if (fits && !writes.empty()) {
    awaited_size_ = MeasureWrites(writes, step.access | buffer.declared(),
                                  primary.partition().store(), server().resources.hasher);
    obstacle = ObstacleOf(ClaimRoom(*awaited_size_, primary, server().memory));
  }
  if (obstacle == Obstacle::kNone) {
    awaited_size_.reset();
    keyspace.Apply(writes);
  } else {
    part_.replies->Truncate(step.reply_begin);
  }
  buffer.Discard();
  return obstacle;
}

Obstacle JobRun::RunOnPrimary(Primary& primary, Step& step, FirstKey& key) {
  Resources& resources = server().resources;
  const ReplicatedLog& log = primary.log();
  const bool only_reads = OnlyReadsKeys(step.access);
  const bool awaits_disk = resources.disk.mode == WalMode::kSync;
  const LogPosition before = log.end();
  bool wrote = false;
  LogPosition safe_at = 0;
  {
    PrimaryKeyspace keyspace(primary, key, wall_now_, only_reads ? &server().memory : nullptr);
    if (!step.is_buffered()) {
      RunOn(keyspace, step);
    } else if (const Obstacle met = RunAndCommit(primary, keyspace, step); met != Obstacle::kNone) {
      return met;
    }
    if (keyspace.met_damage()) {
      part_.replies->Truncate(step.reply_begin);
      return Obstacle::kDamagedValue;
    }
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
  for (const Key each : step.keys.all()) {
    if (each.is_in_database()) primary.uses().OnUse(each, wrote);
  }
  if (wrote && !std::exchange(has_written_, true)) {
    job().has_written.store(true, std::memory_order_relaxed);
  }
  if (HasAny(step.access, Access::kAccumulates)) {
    job().must_not_be_resent.store(true, std::memory_order_relaxed);
  }
  if (wrote) primary.KeepUpWithWrites(log.end() - before);
  return Obstacle::kNone;
}

// A backup is in touch while it holds a lease from the primary and from each server that could
// replace the primary, since any of them would have told it of its own removal.
bool JobRun::TryOnBackup(PartitionId partition, Step& step, FirstKey& key) {
  const View& view = roles_->view();
  const ServerId self = server().resources.self;
  const PrimaryRole& primary = view.map->primary(partition);
  const std::vector<BackupRole>& backups = view.map->group(partition).backups;
  const auto own = std::ranges::find(backups, self, &BackupRole::server);
  if (!OnlyReadsKeys(step.access) ||
      HasAny(step.access, Access::kAsksUse | Access::kBlocks | Access::kScripted) ||
      own == backups.end() || !own->complete)
    return false;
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
  // With an intent, it may lack the writes of a step that has committed.
  if (HasHidden(replica->store(), kIntent) || replica->store().hidden().contains(kCheckMark) ||
      !KnowsKeys(replica->store(), step.access, step.keys, wall_now_)) {
    return false;
  }
  if (!HasRoomForReply(replica->store(), step, key)) return CutShort();
  ReplicaKeyspace keyspace(replica->store(), server().resources.paging, wall_now_);
  if (!step.is_buffered()) {
    RunOn(keyspace, step);
  } else {
    PartitionSource source(keyspace);
    Buffer buffer(source, terms().max_write_bytes);
    if (!RunInBuffer(buffer, step) || buffer.lacks_page()) {
      part_.replies->Truncate(step.reply_begin);
      return !buffer.lacks_page() && CutShort();  // R24.
    }
  }
  tally_[Traffic::kHits] += step.keys.size();
  step.outcome = Step::Outcome::kRead;
  ++next_;
  lease_end_ = std::min(lease_end_, lease_end);
  return true;
}

bool JobRun::Attempt(Step& step, Primary* primary, FirstKey& key) {
  Obstacle obstacle = Obstacle::kNotPrimary;
  if (fails_fast() && FindRefusal(step.slot) != nullptr) {
    obstacle = Obstacle::kBehindRefused;
  } else if (primary != nullptr) {
    obstacle = Admit(*primary, step, key);
  }
  if (obstacle != Obstacle::kLocked) claim_.reset();
  if (obstacle == Obstacle::kNone) obstacle = RunOnPrimary(*primary, step, key);
  if (obstacle != Obstacle::kNone) return HandleObstacle(step, key, obstacle);
  awaited_repair_ = nullptr;
  lacks_page_ = false;
  return true;
}

}  // namespace thermos
