#include "cacheserver/transaction/finisher.h"

#include <glog/logging.h>

#include <algorithm>
#include <string>
#include <vector>

#include "cacheserver/partition/keyspaces.h"
#include "common/base/quote.h"

namespace thermos {
namespace {

constexpr Duration kAskInterval = std::chrono::milliseconds(50);
// FINISH is repeated after this time. It is longer than an ordinary sync of the disk, for which
// FINISHED waits.
constexpr Duration kRepeatInterval = std::chrono::milliseconds(300);

// Removing this much takes a loop some hundred microseconds.
constexpr size_t kClearedKeysPerStep = 512;
constexpr size_t kClearedKeyBytesPerStep = 64 * kKiB;

constexpr size_t kReportedKeys = 10;

}  // namespace

bool Finisher::MayAnswer(const Primary& primary) const {
  const ServerState& server = roles_.server();
  return primary.backups_caught_up() && !primary.handing_over() &&
         primary.LeaseEnd(server.master_lease.end()) > server.resources.clock.Now();
}

void Finisher::OnAsk(const StepMessage& ask, bool may_yet_commit) {
  const PartitionId partition{ask.partition()};
  Primary* const home = roles_.FindPrimary(partition);
  if (home == nullptr || !MayAnswer(*home)) return;
  const StepId step = StepOf(ask);
  const auto& decisions = home->step_records().decisions();
  Verdict verdict = Verdict::kAbort;
  if (const auto decision = decisions.find(step); decision != decisions.end()) {
    if (!IsOnBackupsAndDisk(*home->log().commit_point(), decision->second.position)) return;
    verdict = Verdict::kCommit;
  } else if (may_yet_commit) {
    return;
  } else if (Epoch{ask.home_epoch()} < roles_.view().map->primary(partition).lost_before) {
    verdict = Verdict::kUnknown;
  }
  StepMessage& finish =
      outbox_.ToPrimary(PartitionId{ask.other_partition()}, StepMessage::FINISH, step);
  finish.set_other_partition(ask.partition());
  finish.set_verdict(Raw(verdict));
}

void Finisher::Announce(Primary& home, const StepId& step) {
  const auto found = home.step_records().decisions().find(step);
  if (found == home.step_records().decisions().end()) return;
  StepRecords::Decision& decision = found->second;
  if (!IsOnBackupsAndDisk(*home.log().commit_point(), decision.position)) return;
  is_idle_ = false;
  decision.send_at = roles_.resources().clock.Now() + kRepeatInterval;
  for (const PartitionId participant : decision.unfinished) {
    StepMessage& finish = outbox_.ToPrimary(participant, StepMessage::FINISH, step);
    finish.set_other_partition(Raw(home.id()));
    finish.set_verdict(Raw(Verdict::kCommit));
  }
}

void Finisher::OnFinished(const StepMessage& finished) {
  Primary* const home = roles_.FindPrimary(PartitionId{finished.partition()});
  if (home == nullptr) return;
  auto& decisions = home->step_records().decisions();
  if (const auto found = decisions.find(StepOf(finished)); found != decisions.end()) {
    std::erase(found->second.unfinished, PartitionId{finished.other_partition()});
  }
}

void Finisher::OnFinish(const StepMessage& finish) {
  Primary* const primary = roles_.FindPrimary(PartitionId{finish.partition()});
  if (primary == nullptr || finish.verdict() > Raw(Verdict::kUnknown)) return;
  const StepId step = StepOf(finish);
  const auto verdict = static_cast<Verdict>(finish.verdict());
  if (primary->step_records().intents().contains(step)) return SetVerdict(*primary, step, verdict);
  if (verdict != Verdict::kCommit || pending_finished_.contains({primary->id(), step}) ||
      !MayAnswer(*primary)) {
    return;
  }
  // An earlier primary may have finished the intent while its disk had failed. So the removal is
  // logged again: once that is on the disk, a restore finds either the finished step or a gap.
  primary->step_records().RemoveIntent(step, Primary::Change(*primary).entry());
  QueueFinished(*primary, step, PartitionId{finish.other_partition()});
}

void Finisher::Abort(PartitionId partition, const StepId& step) {
  Primary* const primary = roles_.FindPrimary(partition);
  if (primary != nullptr && primary->step_records().intents().contains(step)) {
    SetVerdict(*primary, step, Verdict::kAbort);
  }
}

void Finisher::SetVerdict(Primary& primary, const StepId& step, Verdict verdict) {
  std::optional<Verdict>& known = primary.step_records().intents().at(step).verdict;
  if (known) return;
  known = verdict;
  is_idle_ = false;
  if (CarryOut(primary, step) != Progress::kDone) to_carry_out_.emplace(primary.id(), step);
}

bool Finisher::Advance() {
  bool progressed = false;
  for (auto next = to_carry_out_.begin(); next != to_carry_out_.end();) {
    Primary* const primary = roles_.FindPrimary(next->first);
    const Progress progress =
        primary != nullptr ? CarryOut(*primary, next->second) : Progress::kDone;
    progressed |= progress != Progress::kNone;
    next = progress == Progress::kDone ? to_carry_out_.erase(next) : std::next(next);
  }
  return progressed;
}

// It never waits for memory, which was granted with the intent (R19).
Finisher::Progress Finisher::CarryOut(Primary& primary, const StepId& step) {
  StepRecords& records = primary.step_records();
  const auto found = records.intents().find(step);
  if (found == records.intents().end() || !found->second.verdict) return Progress::kDone;
  if (primary.handing_over()) return Progress::kNone;
  StepRecords::HeldIntent& held = found->second;
  const Intent intent = held.intent;
  const Verdict verdict = *held.verdict;

  std::vector<Write> writes;
  if (verdict != Verdict::kAbort) writes = DecodeWrites(intent.records).value();
  if (verdict == Verdict::kUnknown) {
    std::erase_if(writes, [](const Write& write) { return !write.object.id().is_in_database(); });
    for (Write& write : writes) write.erases = true;
  }
  const bool clears = intent.clears != 0 && verdict != Verdict::kAbort && held.clear_position;
  if (clears && !primary.partition().undecoded().empty()) {
    primary.MarkAwaited();  // R10.
    return Progress::kNone;
  }
  if (clears) {
    if (!primary.log().HasRoomForMaintenance()) return Progress::kNone;
    ClearSome(primary, held, writes);
    if (held.clear_position) return Progress::kSome;
  }
  if (verdict == Verdict::kUnknown) ReportLoss(primary, intent, writes);

  const Resources& resources = roles_.resources();
  const LogPosition before = primary.log().end();
  {
    FirstKey none;
    PrimaryKeyspace keyspace(primary, none, resources.clock.WallNow(), nullptr);
    keyspace.Apply(writes);
    records.RemoveIntent(step, keyspace.change().entry());
  }
  // After a power cut that brought the intent back, its messages would be sent again.
  if (primary.messages().AwaitDisk(primary.log().end())) primary.log().HurryToDisk();
  if (verdict == Verdict::kCommit) QueueFinished(primary, step, intent.home);
  primary.KeepUpWithWrites(primary.log().end() - before);
  return Progress::kDone;
}

// Removes a slice of the keys that the intent clears. No step can see the partition until the
// intent is removed, so the position is not logged, and a successor starts again.
void Finisher::ClearSome(Primary& primary, StepRecords::HeldIntent& held,
                         std::span<const Write> writes) {
  Store& store = primary.partition().store();
  std::vector<OwnedKey> keys;
  size_t bytes = 0;
  for (size_t ranges = 0; held.clear_position && bytes < kClearedKeyBytesPerStep &&
                          std::max(keys.size(), ranges) < kClearedKeysPerStep;
       ++ranges) {
    held.clear_position = store.Scan(*held.clear_position, [&](const Entry& entry) {
      const Key key = entry.object().id();
      if (Includes(held.intent.clears, key.space)) bytes += keys.emplace_back(key).name.size();
    });
    if (held.clear_position == 0U) held.clear_position.reset();
  }
  Primary::Change change(primary);
  change.KeepPagesOf(StoredHeads(writes));
  primary.EraseAll(keys, change);
}

void Finisher::ReportLoss(const Primary& primary, const Intent& intent,
                          std::span<const Write> writes) {
  roles_.resources().activity.spanning.Add(Spanning::kLostIntents);
  std::string keys = intent.clears != 0 ? " all of the databases that it flushed" : "";
  for (const Write& write : writes.first(std::min(writes.size(), kReportedKeys))) {
    keys += " " + Quote(write.object.key);
  }
  if (writes.size() > kReportedKeys) {
    keys += " and " + std::to_string(writes.size() - kReportedKeys) + " more";
  }
  LOG(WARNING) << "the outcome of a transaction was lost with partition " << intent.home
               << ", so partition " << primary.id() << " removes its keys:" << keys;
}

void Finisher::QueueFinished(Primary& primary, const StepId& step, PartitionId home) {
  is_idle_ = false;
  pending_finished_.try_emplace(
      {primary.id(), step},
      PendingFinished{home, primary.log().commit_point(), primary.log().end()});
}

// FINISHED is sent only under a lease. A deposed primary may lack an intent that its successor has.
void Finisher::SendFinished() {
  std::erase_if(pending_finished_, [this](const auto& each) {
    const auto& [key, pending] = each;
    if (pending.commit_point->abandoned) return true;
    if (!IsOnBackupsAndDisk(*pending.commit_point, pending.position) ||
        !MayAnswer(*roles_.FindPrimary(key.first))) {
      return false;
    }
    outbox_.ToPrimary(pending.home, StepMessage::FINISHED, key.second)
        .set_other_partition(Raw(key.first));
    return true;
  });
}

void Finisher::Tick(Instant now) {
  SendFinished();
  is_idle_ = pending_finished_.empty();
  for (const PartitionId partition : roles_.view().primaries) {
    if (Primary* const primary = roles_.FindPrimary(partition)) TickPrimary(*primary, now);
  }
}

void Finisher::TickPrimary(Primary& primary, Instant now) {
  StepRecords& records = primary.step_records();
  UnixMillis oldest = 0;
  for (auto& [step, held] : records.intents()) {
    if (oldest == 0 || held.intent.prepared_at < oldest) oldest = held.intent.prepared_at;
    if (held.verdict || now < held.ask_at) continue;
    held.ask_at = now + kAskInterval;
    StepMessage& ask = outbox_.ToPrimary(held.intent.home, StepMessage::ASK, step);
    ask.set_other_partition(Raw(primary.id()));
    ask.set_home_epoch(Raw(held.intent.home_epoch));
  }
  roles_.resources().key_counts[Raw(primary.id())].oldest_intent_at.store(
      oldest, std::memory_order_relaxed);
  if (records.empty()) return;
  is_idle_ = false;

  std::vector<StepId> finished;
  std::vector<StepId> inherited;
  for (const auto& [step, decision] : records.decisions()) {
    if (decision.unfinished.empty()) {
      finished.push_back(step);
    } else if (decision.position == StepRecords::kInherited) {
      inherited.push_back(step);
    } else if (now >= decision.send_at) {
      Announce(primary, step);
    }
  }
  if (primary.handing_over()) return;
  {
    Primary::Change change(primary);
    if (inherited.empty()) change.AllowDelay();
    for (const StepId& step : finished) records.RemoveDecision(step, change.entry());
    for (const StepId& step : inherited) {
      records.AddDecision(step, records.decisions().at(step).unfinished, change.entry());
    }
  }
  if (!inherited.empty()) primary.log().HurryToDisk();
}

}  // namespace thermos
