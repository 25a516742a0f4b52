#include "cacheserver/transaction/participant.h"

#include <algorithm>
#include <string_view>

#include "cacheserver/peer/lane.h"
#include "cacheserver/request/step_failures.h"
#include "common/base/resend.h"

namespace thermos {
namespace {

constexpr Failure kMalformedWrites{Failure::Kind::kTryAgain, "a server sent malformed writes"};
constexpr Failure kListingOverrun{
    Failure::Kind::kTryAgain,
    "keys changed faster than they were listed, by more than a server may keep; try again"};
constexpr Failure kTooManySnapshots{Failure::Kind::kTryAgain,
                                    "a server is being read for too many other snapshots"};

LockMode ModeOf(uint32_t number) {
  return static_cast<LockMode>(std::min<uint32_t>(number, Raw(LockMode::kExclusive)));
}

Access AccessOf(const StepMessage& request) { return static_cast<Access>(request.access()); }

void WriteFailure(const Failure& failure, StepMessage& answer) {
  answer.set_kind(StepMessage::FAILED);
  answer.set_failure(Raw(failure.kind));
  answer.set_cause(std::string(failure.message));
}

const Failure& FailureOf(Obstacle obstacle, const DiskGate& disk) {
  switch (obstacle) {
    case Obstacle::kRecovering:
      return kRecovering;
    case Obstacle::kLeaseLapsed:
    case Obstacle::kBackupSilent:
      return kNoBackupLease;
    case Obstacle::kMasterSilent:
      return kNoMasterLease;
    case Obstacle::kLocked:
      return kLocked;
    case Obstacle::kFullLog:
      return kBackupsBehind;
    case Obstacle::kStopping:
      return kServerStops;
    case Obstacle::kAwaitsMemory:
      return kMakingRoom;
    case Obstacle::kMemory:
      return kShortOfMemory;
    case Obstacle::kPins:
      return kTooMuchPinned;
    case Obstacle::kSlowDisk:
      return kDiskBehind;
    case Obstacle::kFailedDisk:
      return disk.fault == DiskGate::Fault::kFull ? kDiskFull : kDiskFailing;
    default:
      return kChangingHands;
  }
}

}  // namespace

Participant::Grant::Grant(Primary& primary, const StepMessage& first)
    : step(StepOf(first)),
      partition(primary.id()),
      home(PartitionId{first.other_partition()}),
      claim(primary.locks(), Age{first.age_us(), step}) {}

Participant::Participant(Roles& roles, StepOutbox& outbox, Finisher& finisher,
                         SnapshotReaders& snapshots)
    : roles_(roles), outbox_(outbox), finisher_(finisher), snapshots_(snapshots) {}

void Participant::OnRequest(std::unique_ptr<StepMessage> request) {
  const GrantKey grant_key{StepOf(*request), PartitionId{request->partition()}};
  auto found = grants_.end();
  if (request->round() > 1) {
    found = grants_.find(grant_key);
  } else if (Primary* const primary = roles_.FindPrimary(grant_key.second)) {
    found = grants_.try_emplace(grant_key, *primary, *request).first;
  } else {
    Fail(*request, kChangingHands);
    return;
  }
  if (found == grants_.end() || found->second.request != nullptr) {
    Answer(*request, StepMessage::LOST);
    return;
  }
  Grant& grant = found->second;
  grant.heard_at = roles_.resources().clock.Now();
  grant.step_bytes = request->step_bytes();
  grant.obstructed_since = Instant::max();
  if (!grant.claim.ended()) {
    for (const StepMessage::Key& key : request->keys()) {
      if (KeyOf(key).is_page()) continue;
      grant.claim.Want(roles_.resources().hasher(KeyOf(key)), ModeOf(key.mode()));
    }
    grant.claim.WantPartition(ModeOf(request->partition_mode()));
  }
  grant.request = std::move(request);
  switch (Serve(grant, grant.heard_at)) {
    case Outcome::kWaits:
      return waiting_.push_back(&grant);
    case Outcome::kAnswered:
      return outbox_.Recycle(std::move(grant.request));
    case Outcome::kEnded:
      outbox_.Recycle(std::move(grant.request));
      grants_.erase(found);
  }
}

bool Participant::TryPrepareReadOnly(const StepMessage& request, Instant now) {
  const auto found = grants_.find({StepOf(request), PartitionId{request.partition()}});
  if (found == grants_.end()) return false;
  const Grant& grant = found->second;
  if (grant.request != nullptr || grant.claim.ended()) return false;
  const Primary& primary = *roles_.FindPrimary(grant.partition);
  const CommitPoint& commit_point = *primary.log().commit_point();
  const bool needs_disk = roles_.resources().disk.mode == WalMode::kSync;
  if (CheckServingFor(request, primary, now) != Obstacle::kNone ||
      commit_point.position < grant.safe_at || (needs_disk && commit_point.saved < grant.safe_at)) {
    return false;
  }
  grants_.erase(found);
  return true;
}

// For a PREPARE, this is the check of the lease after the step's reads (R6).
Obstacle Participant::CheckServingFor(const StepMessage& request, const Primary& primary,
                                      Instant now) const {
  const ServerState& server = roles_.server();
  return CheckServing(server, primary, ChangesKeys(AccessOf(request)),
                      primary.LeaseEnd(server.master_lease.end()), now);
}

void Participant::OnRenew(const StepMessage& renew) {
  const auto found = grants_.find({StepOf(renew), PartitionId{renew.partition()}});
  if (found != grants_.end()) {
    found->second.heard_at = roles_.resources().clock.Now();
    found->second.step_bytes = renew.step_bytes();
  }
  // A request that is under way gets an answer of its own, whatever has become of the locks.
  const bool is_intact = found != grants_.end() &&
                         (renew.round() == 0 ? !found->second.claim.ended()
                                             : found->second.request != nullptr &&
                                                   found->second.request->round() == renew.round());
  Answer(renew, is_intact ? StepMessage::RENEWED : StepMessage::LOST);
}

void Participant::OnRelease(const StepMessage& release) {
  const GrantKey grant_key{StepOf(release), PartitionId{release.partition()}};
  if (const auto found = grants_.find(grant_key); found != grants_.end()) Remove(found->second);
  finisher_.Abort(grant_key.second, grant_key.first);
}

bool Participant::HasGrant(PartitionId partition, const StepId& step) const {
  const auto found = grants_.find({step, partition});
  return found != grants_.end() && !found->second.claim.ended();
}

void Participant::Remove(const Grant& grant) {
  if (grant.request != nullptr) std::erase(waiting_, &grant);
  grants_.erase({grant.step, grant.partition});
}

bool Participant::Advance() {
  const size_t ended = std::erase_if(waiting_, [this](Grant* grant) {
    if (grant->awaits_lock && !grant->claim.MayProceed()) return false;
    const Outcome outcome = Serve(*grant, roles_.resources().clock.Now());
    if (outcome != Outcome::kWaits) outbox_.Recycle(std::move(grant->request));
    if (outcome == Outcome::kEnded) grants_.erase({grant->step, grant->partition});
    return outcome != Outcome::kWaits;
  });
  return ended > 0;
}

void Participant::Tick(Instant now) {
  const ClusterMap& map = *roles_.view().map;
  for (auto next = grants_.begin(); next != grants_.end();) {
    Grant& grant = (next++)->second;
    grant.awaits_lock = false;  // The next Advance then checks how long it has waited.
    const Duration silence = now - grant.heard_at;
    // This loop's map may be the one that is out of date. But then the coordinator keeps renewing,
    // and the grant stays.
    const bool is_replaced = map.primary(grant.home).server != grant.step.coordinator;
    if (silence <= (is_replaced ? 2 * kPassingDelay
                                : map.settings.failure_timeout + TimeToMove(grant.step_bytes)))
      continue;
    if (grant.request != nullptr) GiveUp(grant);
    Remove(grant);
  }
}

Participant::Outcome Participant::Serve(Grant& grant, Instant now) {
  grant.awaits_lock = false;
  if (grant.awaited) return AnswerIfSafe(grant);
  if (grant.claim.ended()) return GiveUp(grant);
  Primary& primary = *roles_.FindPrimary(grant.partition);
  const StepMessage& request = *grant.request;
  if (request.kind() == StepMessage::LIST) return List(primary, grant);

  Obstacle obstacle = CheckServingFor(request, primary, now);
  if (obstacle != Obstacle::kNone) return WaitOrFail(grant, obstacle, now);
  if (request.kind() == StepMessage::LOCK) {
    obstacle = Lock(primary, grant, now);
    return obstacle == Obstacle::kNone ? Outcome::kAnswered : WaitOrFail(grant, obstacle, now);
  }
  const std::optional<std::vector<Write>> writes = DecodeWrites(request.records());
  if (!writes) return Fail(request, kMalformedWrites);
  obstacle = AdmitWrites(primary, request, *writes, now);
  if (obstacle != Obstacle::kNone) return WaitOrFail(grant, obstacle, now);
  grant.claim.Unlock();
  return request.kind() == StepMessage::PREPARE ? Prepare(primary, grant, *writes)
                                                : Commit(primary, grant, *writes);
}

// The step may hold locks elsewhere, so it waits here only for an obstacle that passes soon.
Participant::Outcome Participant::WaitOrFail(Grant& grant, Obstacle obstacle, Instant now) {
  const Failure& failure = FailureOf(obstacle, roles_.resources().disk);
  if (obstacle == Obstacle::kLocked) {
    grant.awaits_lock = true;
    const bool lasts = now - grant.claim.blocked_since().value_or(now) >= kSilenceLimit;
    return lasts ? Fail(*grant.request, failure) : Outcome::kWaits;
  }
  if (obstacle == Obstacle::kReplyRoom) return Outcome::kWaits;
  grant.obstructed_since = std::min(grant.obstructed_since, now);
  const bool may_pass = failure.kind == Failure::Kind::kTryAgain &&
                        obstacle != Obstacle::kRecovering && obstacle != Obstacle::kBackupSilent;
  return may_pass && now < grant.obstructed_since + kPassingDelay ? Outcome::kWaits
                                                                  : Fail(*grant.request, failure);
}

Obstacle Participant::Lock(Primary& primary, Grant& grant, Instant now) {
  const StepMessage& request = *grant.request;
  const Resources& resources = roles_.resources();
  const UnixMillis wall_now = resources.clock.WallNow();
  if (!primary.decoded()) {
    std::vector<Key> keys;
    for (const StepMessage::Key& key : request.keys()) keys.push_back(KeyOf(key));
    if (NeedsDecode(primary, AccessOf(request) | Access::kBuffered, KeyList(keys), wall_now)) {
      primary.MarkAwaited();
      return Obstacle::kRecovering;
    }
  }
  if (!grant.claim.TryTake(now)) return Obstacle::kLocked;
  if (request.value_bytes() > kMessageBytes && outbox_.QueuedBytes() > kMessageBytes) {
    // Room for the values is reserved only on the coordinator's server (R15).
    return Obstacle::kReplyRoom;
  }
  grant.claim.set_reading(true);
  Fetch(primary, grant, wall_now);
  grant.claim.set_reading(false);
  return Obstacle::kNone;
}

void Participant::Fetch(Primary& primary, Grant& grant, UnixMillis now) {
  const StepMessage& request = *grant.request;
  const Access access = AccessOf(request);
  const bool reads = HasAny(access, Access::kRead | Access::kErase | Access::kScan);
  const bool only_reads = OnlyReadsKeys(access);
  Resources& resources = roles_.resources();
  FirstKey none;
  PrimaryKeyspace keyspace(primary, none, now, only_reads ? &roles_.server().memory : nullptr);
  StepMessage& answer = Answer(request, StepMessage::DONE);
  answer.set_age_us(primary.locks().youngest_us());
  if (HasAny(access, Access::kAsksUse)) keyspace.StopCountingReads();
  size_t room = request.value_bytes();
  for (const StepMessage::Key& asked : request.keys()) {
    const Key key = KeyOf(asked);
    StepMessage::Held& held = *answer.add_held();
    if (key.is_in_database())
      primary.uses().OnUse(key, ModeOf(asked.mode()) == LockMode::kExclusive);
    if (asked.watched()) held.set_watched(keyspace.IsWatched(key, WatchId{request.watch()}));
    held.set_pinned(keyspace.IsPinned(key));
    if (const auto use = HasAny(access, Access::kAsksUse) ? keyspace.UseOf(key) : std::nullopt) {
      held.set_idle_us(use->idle.count());
      held.set_uses(use->count.value_or(-1) + 1);
      held.set_raw_bytes(use->bytes);
    }
    const std::optional<Object> object = reads ? keyspace.FindUpTo(key, room) : std::nullopt;
    if (!object) continue;
    held.set_found(true);
    held.set_type(Raw(object->type));
    held.set_is_head(object->is_head);
    held.set_string_bytes(PageBytesOf(*object));
    held.set_value_bytes(RawValueBytes(*object));
    held.set_expires_at_ms(object->expires_at);
    if (RawValueBytes(*object) > room) continue;
    room -= object->value.size();
    held.mutable_value()->assign(object->value);
    keyspace.Release(key);
  }
  if (keyspace.met_damage()) return WriteFailure(kUnreadableValue, answer);
  for (Space database{}; request.partition_mode() != 0 && Raw(database) < kDatabases;
       database = Next(database)) {
    answer.add_key_counts(keyspace.Count(database));
  }
  for (const StepMessage::Listing& listing : request.listings()) {
    grant.listings.emplace_back(listing, keyspace, snapshots_.listing_budget());
  }
  grant.safe_at = std::max(grant.safe_at, keyspace.safe_at());
  if (only_reads && request.round() == 1) {
    resources.activity.traffic.Add(Traffic::kHits, keyspace.lookups().hits);
    resources.activity.traffic.Add(Traffic::kMisses, keyspace.lookups().misses);
  }
}

Participant::Outcome Participant::List(Primary& primary, Grant& grant) {
  const Resources& resources = roles_.resources();
  FirstKey none;
  PrimaryKeyspace keyspace(primary, none, resources.clock.WallNow(), nullptr);
  google::protobuf::RepeatedPtrField<StepMessage::Listing> found;
  for (KeyListing& listing : grant.listings) {
    if (!listing.Advance(keyspace, *found.Add())) return Fail(*grant.request, kListingOverrun);
  }
  Answer(*grant.request, StepMessage::DONE).mutable_listings()->Swap(&found);
  return Outcome::kAnswered;
}

Obstacle Participant::AdmitWrites(Primary& primary, const StepMessage& request,
                                  std::span<const Write> writes, Instant now) {
  if (writes.empty() && request.clears() == 0 && request.participants().empty())
    return Obstacle::kNone;
  ServerState& server = roles_.server();
  if (const Obstacle full = CheckLogging(server, primary, now); full != Obstacle::kNone)
    return full;
  // A value that is renamed leaves one server's memory and comes to another's.
  Access access = AccessOf(request);
  if (HasAny(access, Access::kRenames)) access |= Access::kGrow;
  const WriteSize size =
      MeasureWrites(writes, access, primary.partition().store(), server.resources.hasher);
  return ObstacleOf(ClaimRoom(size, primary, server.memory));
}

Participant::Outcome Participant::Prepare(Primary& primary, Grant& grant,
                                          std::span<const Write> writes) {
  const StepMessage& request = *grant.request;
  const Resources& resources = roles_.resources();
  if (request.snapshot() != 0) {
    FirstKey none;
    PrimaryKeyspace keyspace(primary, none, resources.clock.WallNow(), nullptr);
    if (!snapshots_.FixInstant(request.snapshot(), grant.partition, keyspace)) {
      return Fail(request, kTooManySnapshots);
    }
  }
  if (writes.empty() && request.clears() == 0) {
    return AwaitSafety(primary, grant, grant.safe_at, /*is_record=*/false);
  }
  {
    Primary::Change change(primary);
    const Intent intent{grant.home, Epoch{request.home_epoch()}, resources.clock.WallNow(),
                        static_cast<DatabaseSet>(request.clears()), request.records()};
    primary.step_records().AddIntent(grant.step, intent, change.entry()).ask_at =
        resources.clock.Now() + kPassingDelay;
  }
  grant.request->clear_records();
  grant.request->mutable_records()->shrink_to_fit();
  return AwaitSafety(primary, grant, primary.log().end(), /*is_record=*/true);
}

Participant::Outcome Participant::Commit(Primary& primary, Grant& grant,
                                         std::span<const Write> writes) {
  const StepMessage& request = *grant.request;
  const Resources& resources = roles_.resources();
  const LogPosition before = primary.log().end();
  {
    FirstKey none;
    PrimaryKeyspace keyspace(primary, none, resources.clock.WallNow(), nullptr);
    keyspace.Apply(writes);
    std::vector<PartitionId> participants;
    for (const uint32_t each : request.participants()) participants.push_back(PartitionId{each});
    if (!participants.empty()) {
      primary.step_records().AddDecision(grant.step, std::move(participants),
                                         keyspace.change().entry());
    }
  }
  const LogPosition end = primary.log().end();
  primary.KeepUpWithWrites(end - before);
  return AwaitSafety(primary, grant, end, /*is_record=*/!request.participants().empty());
}

Participant::Outcome Participant::AwaitSafety(Primary& primary, Grant& grant, LogPosition position,
                                              bool is_record) {
  ReplicatedLog& log = primary.log();
  const bool needs_disk = is_record || roles_.resources().disk.mode == WalMode::kSync;
  if (!needs_disk && primary.sync() == SyncMode::kAsync) position = 0;
  if (position > log.committed()) log.Publish();
  if (is_record) log.HurryToDisk();
  grant.awaited = {log.commit_point(), position, needs_disk,
                   is_record || grant.request->kind() == StepMessage::COMMIT};
  return AnswerIfSafe(grant);
}

Participant::Outcome Participant::AnswerIfSafe(Grant& grant) {
  const auto& [commit_point, position, needs_disk, has_logged] = *grant.awaited;
  const StepMessage& request = *grant.request;
  const bool is_commit = request.kind() == StepMessage::COMMIT;
  if (commit_point->position < position) {
    if (!commit_point->abandoned && !commit_point->follower_silent) return Outcome::kWaits;
    return Fail(request, is_commit ? kUnconfirmed : kNoBackupLease);
  }
  if (needs_disk && commit_point->saved < position) {
    const DiskGate& disk = roles_.resources().disk;
    if (commit_point->abandoned) return Fail(request, is_commit ? kUnconfirmed : kChangingHands);
    if (!disk.failed()) return Outcome::kWaits;
    // Reads go on when the disk has failed.
    if (has_logged) {
      return Fail(request, is_commit ? kUnsaved : FailureOf(Obstacle::kFailedDisk, disk));
    }
  }
  if (Primary* const home = is_commit ? roles_.FindPrimary(grant.partition) : nullptr) {
    finisher_.Announce(*home, grant.step);
  }
  Answer(request, StepMessage::DONE);
  grant.awaited.reset();
  return request.keeps_grant() ? Outcome::kAnswered : Outcome::kEnded;
}

StepMessage& Participant::Answer(const StepMessage& request, StepMessage::Kind kind) {
  const StepId step = StepOf(request);
  StepMessage& answer =
      outbox_.ToServer(step.coordinator, PartitionId{request.partition()}, kind, step);
  answer.set_round(request.round());
  return answer;
}

Participant::Outcome Participant::Fail(const StepMessage& request, const Failure& failure) {
  WriteFailure(failure, Answer(request, StepMessage::FAILED));
  return Outcome::kEnded;
}

Participant::Outcome Participant::GiveUp(const Grant& grant) {
  const StepMessage& request = *grant.request;
  if (grant.awaited && request.kind() == StepMessage::COMMIT) return Fail(request, kUnconfirmed);
  Answer(request, StepMessage::LOST);
  return Outcome::kEnded;
}

}  // namespace thermos
