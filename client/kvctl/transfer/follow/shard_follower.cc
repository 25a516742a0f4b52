#include "client/kvctl/transfer/follow/shard_follower.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/progress_bar.h"
#include "client/kvctl/transfer/follow/copy_sweeps.h"
#include "client/kvctl/transfer/follow/delayed_expiry.h"
#include "client/kvctl/transfer/follow/source_watcher.h"
#include "client/kvctl/transfer/follow/transaction_applier.h"
#include "client/kvctl/transfer/follow/transaction_reader.h"
#include "client/kvctl/transfer/loading/import_estimate.h"
#include "client/kvctl/transfer/loading/rdb_records.h"
#include "client/kvctl/transfer/loading/record_writer.h"

namespace thermos::kvctl {
namespace {

using std::chrono::milliseconds;

constexpr Duration kFollowerTick = milliseconds(20);
constexpr Duration kFirstRetryPause = milliseconds(50);
constexpr Duration kLongestRetryPause = milliseconds(2000);
// The puts that load a snapshot do not assert who owns the copy. So a loading follower checks at
// the first interval that it is still the owner. A process that takes over from one waits for the
// second, so that the old one has noticed.
constexpr Duration kOwnerCheckInterval = milliseconds(500);
constexpr Duration kTakeOverPause = milliseconds(2000);
constexpr uint64_t kRecordsPerOwnerCheck = 64;

bool NeedsNewSnapshot(const absl::Status& status) {
  return absl::IsDataLoss(status) || absl::IsOutOfRange(status);
}

// Whether the failure may come from a failover of the cluster, so that another try can succeed.
bool IsTransient(const absl::Status& status) {
  return absl::IsAborted(status) || absl::IsUnknown(status);
}

}  // namespace

ShardFollower::ShardFollower(FollowContext& context, Shard shard)
    : context_(context),
      slots_(shard.slots),
      position_key_(context.state, shard.slots),
      omissions_(context.policy),
      skipped_(omissions_),
      address_(std::move(shard.address)),
      thread_([this] { Run(); }) {}

std::string ShardFollower::address() const {
  const std::lock_guard lock(mutex_);
  return address_;
}

ShardFollower::Progress ShardFollower::progress() const {
  const std::lock_guard lock(mutex_);
  return progress_;
}

void ShardFollower::Redirect(const std::string& address) {
  const std::lock_guard lock(mutex_);
  if (std::exchange(address_, address) != address) must_disconnect_ = true;
}

void ShardFollower::RequestStop() {
  const std::lock_guard lock(mutex_);
  must_stop_ = must_disconnect_ = true;
}

void ShardFollower::Stop() {
  RequestStop();
  if (thread_.joinable()) thread_.join();
}

void ShardFollower::Run() {
  for (Duration pause = kFirstRetryPause; !must_stop_;
       pause = std::min(2 * pause, kLongestRetryPause)) {
    absl::Status end = RunSession();
    if (progress().phase == Phase::kFollowing && !NeedsNewSnapshot(end)) pause = kFirstRetryPause;
    SetPhase(Phase::kConnecting);
    if (NeedsNewSnapshot(end)) {
      ReportTrouble(absl::StrCat(address(), " must be copied again: ", end.message()));
      end = Invalidate();
    }
    if (!end.ok() && !absl::IsCancelled(end) && !absl::IsUnavailable(end) && !IsTransient(end)) {
      const std::lock_guard lock(mutex_);
      progress_.failure = end;
      return;
    }
    if (must_disconnect_) continue;
    if (!end.ok()) ReportTrouble(absl::StrCat("Trying again: ", end.message()));
    for (Duration left = pause; left > Duration(0) && !must_disconnect_; left -= kFollowerTick)
      Pause(kFollowerTick);
  }
}

absl::Status ShardFollower::RunSession() {
  std::string address;
  {
    const std::lock_guard lock(mutex_);
    must_disconnect_ = must_stop_.load();
    address = address_;
  }
  absl::StatusOr<Position> position = ReadPosition();
  if (!position.ok()) return position.status();
  auto redis = context_.source.Connect(address, &must_disconnect_);
  if (!redis.ok()) return redis.status();
  if (context_.source.is_cluster && !position->is_loaded()) {
    const absl::StatusOr<bool> migrates = HasOpenMigration(**redis);
    if (!migrates.ok()) return migrates.status();
    if (*migrates) return absl::UnavailableError("slots are moving at " + address);
  }
  const auto link =
      ReplicaLink::Open(*std::move(redis), *position, context_.source.timeout, must_disconnect_);
  if (!link.ok()) return link.status();
  if ((*link)->snapshot()) {
    if (position->is_loaded())
      PrintNote(address + " must be copied again: it lacks the writes that were missed.");
    position = TakeSnapshot(**link);
    if (!position.ok()) return position.status();
  } else {
    PrintNote(absl::StrCat("Going on with ", address, " from offset ", position->offset, "."));
    position = (*link)->start();
  }
  return ApplyWrites(**link, *position);
}

absl::StatusOr<Position> ShardFollower::ReadPosition() {
  absl::StatusOr<Position> position = position_key_.Read();
  if (!position.ok()) return position;
  if (std::exchange(is_first_session_, false) && position_key_.is_loading()) Pause(kTakeOverPause);
  // Only a snapshot can tell again which keys an earlier process has skipped.
  if (position->has_skipped_keys && skipped_.empty()) position = Position();
  const std::lock_guard lock(mutex_);
  progress_.position = *position;
  return position;
}

absl::Status ShardFollower::Invalidate() {
  {
    const std::lock_guard lock(mutex_);
    progress_.position = {};
  }
  // A shard whose first snapshot has not passed its check has nothing to take back.
  const absl::StatusOr<Position> stored = position_key_.Read();
  return stored.ok() && stored->is_loaded() ? position_key_.Store({}) : stored.status();
}

absl::StatusOr<Position> ShardFollower::TakeSnapshot(ReplicaLink& link) {
  InputFile snapshot = *std::exchange(link.snapshot(), std::nullopt);
  // The skipped keys are about to change, so the old position must not be used again.
  if (absl::Status dropped = Invalidate(); !dropped.ok()) return dropped;
  const absl::StatusOr<uint64_t> database = CheckSnapshot(snapshot);
  if (!database.ok()) return database.status();
  SetPhase(Phase::kChecked);
  while (!context_.may_load) {
    if (!Pause(kFollowerTick)) return absl::CancelledError();
  }
  SetPhase(Phase::kLoading);
  context_.has_written = true;
  absl::Status status = position_key_.Store({});
  if (!status.ok()) return status;
  while (IsTransient(status = LoadSnapshot(snapshot)) && Pause(kFirstRetryPause)) {
    ReportTrouble(absl::StrCat("The load starts again: ", status.message()));
  }
  Position position = link.start();
  position.database = *database;
  position.has_skipped_keys = !skipped_.empty();
  if (status.ok()) status = position_key_.Store(position);
  if (!status.ok()) return status;
  return position;
}

absl::StatusOr<uint64_t> ShardFollower::CheckSnapshot(InputFile& snapshot) {
  skipped_.Clear();
  ImportEstimate estimate(/*now=*/0);
  const bool has_all_slots = slots_.all();
  const auto take = [&](const Record& record) {
    if (must_stop_) return absl::CancelledError();
    estimate.Add(record);
    return has_all_slots || slots_[Raw(SlotOf(record.key))] ? absl::OkStatus() : SlotsAreMoving();
  };
  const auto omit = [&](const std::string& description, const Record* key) {
    omissions_.Add(description);
    return key != nullptr && !omissions_.refuses() ? skipped_.Add(key->database, key->key)
                                                   : absl::OkStatus();
  };
  const auto summary = ReadRdbRecords(snapshot, context_.source.choice, "Checking", {take, omit});
  absl::Status status = summary.status();
  if (status.ok()) status = omissions_.Check();
  if (status.ok()) status = estimate.CheckRoom(context_.cluster);
  if (!status.ok()) return status;
  return summary->selected_database;
}

absl::Status ShardFollower::LoadSnapshot(InputFile& snapshot) {
  const DatabaseChoice& choice = context_.source.choice;
  const auto removed =
      RemoveKeys(context_.client, choice.targets(), slots_, context_.state, must_stop_);
  if (absl::Status owned = position_key_.Read().status(); !owned.ok()) return owned;
  if (!removed.ok()) return removed.status();
  RecordWriter writer(context_.client);
  Instant check_at;
  uint64_t records = 0;
  const auto take = [&](Record& record) {
    if (must_stop_) return absl::CancelledError();
    if ((records++ % kRecordsPerOwnerCheck == 0 || record.is_part()) &&
        SystemClock().Now() >= check_at) {
      if (absl::Status owned = position_key_.Read().status(); !owned.ok()) return owned;
      check_at = SystemClock().Now() + kOwnerCheckInterval;
    }
    if (record.expires_at_ms != 0) record.expires_at_ms = Delayed(record.expires_at_ms);
    return writer.Add(std::move(record));
  };
  const auto omit = [&writer](const std::string& /*description*/, const Record* /*key*/) {
    writer.DropParts();
    return absl::OkStatus();
  };
  snapshot.Rewind();
  absl::Status status = ReadRdbRecords(snapshot, choice, "Importing", {take, omit}).status();
  if (!status.ok()) writer.DropUnsent();
  status.Update(writer.Finish());
  if (!status.ok()) return status;
  PrintNote("Copied " + Counted(writer.written(), "key") + " from " + address() +
            (*removed > 0 ? ", in place of " + HumanCount(*removed) + "." : "."));
  return absl::OkStatus();
}

absl::Status ShardFollower::ApplyWrites(ReplicaLink& link, const Position& from) {
  context_.has_written = true;
  TransactionReader reader(context_.source.choice, slots_, from);
  TransactionApplier applier(position_key_, from, skipped_);
  std::deque<SourceTransaction> transactions;
  uint64_t new_writes = 0;
  while (true) {
    link.Acknowledge(applier.position().offset);
    {
      const std::lock_guard lock(mutex_);
      progress_.phase = Phase::kFollowing;
      progress_.position = applier.position();
      progress_.received_offset = link.received_offset();
      progress_.writes += std::exchange(new_writes, 0);
    }
    if (must_stop_) return absl::CancelledError();
    absl::Status status;
    if (transactions.empty()) {
      last_trouble_.clear();
      status = link.Read(reader.input(), kFollowerTick);
      if (status.ok()) status = reader.Read(SystemClock().WallNow(), transactions);
      for (const SourceTransaction& transaction : transactions)
        new_writes += transaction.writes.size();
    } else if (status = applier.ApplySome(transactions); IsTransient(status)) {
      ReportTrouble(absl::StrCat("Trying again: ", status.message()));
      Pause(kFirstRetryPause);
      continue;
    }
    if (!status.ok()) return status;
  }
}

void ShardFollower::SetPhase(Phase phase) {
  const std::lock_guard lock(mutex_);
  progress_.phase = phase;
}

void ShardFollower::ReportTrouble(const std::string& note) {
  if (std::exchange(last_trouble_, note) != note) PrintNote(Escaped(note, "\\") + ".");
}

bool ShardFollower::Pause(Duration time) const {
  for (; time > Duration(0) && !must_stop_; time -= kFollowerTick)
    std::this_thread::sleep_for(kFollowerTick);
  return !must_stop_;
}

}  // namespace thermos::kvctl
