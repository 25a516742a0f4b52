#include "client/kvctl/transfer/follow/follow_command.h"

#include <atomic>
#include <csignal>
#include <thread>

#include "absl/strings/str_cat.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/collections/databases.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/progress_bar.h"
#include "client/kvctl/transfer/follow/copy_sweeps.h"
#include "client/kvctl/transfer/follow/lag_display.h"
#include "client/kvctl/transfer/loading/rdb_records.h"

namespace thermos::kvctl {
namespace {

constexpr auto kDisplayInterval = std::chrono::milliseconds(50);
constexpr auto kCatchUpInterval = std::chrono::milliseconds(2);
// A connection that has just broken gets this long to come back.
constexpr Duration kReconnectTime = std::chrono::seconds(3);

constexpr char kHowToGoOn[] =
    "No key of the copy expires yet. Run the command again to go on, or with --finish in place of "
    "--follow to keep the copy as it is.";

std::atomic<bool> has_stop_signal = false;

// A second signal ends the process at once.
void CatchStopSignals() {
  struct sigaction action{};
  action.sa_handler = [](int /*signal*/) { has_stop_signal = true; };
  action.sa_flags = SA_RESETHAND | SA_RESTART;
  for (const int stop : {SIGINT, SIGTERM}) sigaction(stop, &action, nullptr);
  std::signal(SIGPIPE, SIG_IGN);
}

absl::Status WithAdvice(const absl::Status& status, const std::string& advice) {
  const absl::StatusCode code =
      absl::IsInvalidArgument(status) ? status.code() : absl::StatusCode::kAborted;
  return {code, absl::StrCat(status.message(), ". ", advice)};
}

// A new snapshot removes what the source no longer has, so the databases must hold nothing else.
absl::Status CheckDatabasesAreEmpty(Client& client, const DatabaseChoice& choice) {
  return ForEachDatabaseInUse(client, [&choice](uint32_t database) {
    if (!Includes(choice.targets(), static_cast<Space>(database))) return absl::OkStatus();
    return absl::FailedPreconditionError(absl::StrCat(
        "database ", database,
        " has keys, and --follow makes its databases equal to the source's. Add --replace to "
        "remove them, or follow one database into an empty one: --from=redis://HOST/0 --db=N"));
  });
}

// Returns whether it goes on with the copy of an earlier process.
absl::StatusOr<bool> BeginFollowing(const ParsedCommand& command, FollowContext& context) {
  if (context.cluster.is_async) {
    return absl::FailedPreconditionError(
        "a failover in the sync mode async could lose keys unnoticed; run kvctl config set sync "
        "semi");
  }
  const absl::StatusOr<CopyState::Found> found = context.state.Inspect();
  if (!found.ok()) return found.status();
  const bool goes_on = *found == CopyState::Found::kFollower;
  absl::Status status;
  if (*found == CopyState::Found::kUnfinishedEnd && !command.Has("replace")) {
    status = absl::FailedPreconditionError(
        "an earlier --follow was killed as it ended; run it with --finish in place of --follow");
  } else if (!goes_on && !command.Has("replace")) {
    status = CheckDatabasesAreEmpty(context.client, context.source.choice);
  }
  if (status.ok() && !goes_on) status = context.state.SetShards({});
  if (status.ok()) status = context.state.Claim();
  if (!status.ok()) return status;
  return goes_on;
}

absl::Status FollowUntilSignal(SourceFollower& follower) {
  LagDisplay display(follower);
  while (!has_stop_signal) {
    if (absl::Status updated = follower.Update(); !updated.ok()) return updated;
    display.Update();
    std::this_thread::sleep_for(kDisplayInterval);
  }
  return absl::OkStatus();
}

// Waits until the copy has every write that the source has now. Returns an empty string if it has,
// or else why it may lack some. A failure means that the copy cannot be ended at all.
absl::StatusOr<std::string> CatchUp(SourceFollower& follower, Duration timeout) {
  const Instant began = SystemClock().Now();
  absl::StatusOr<SourceFollower::Offsets> offsets = follower.ReadSourceOffsets();
  while (true) {
    const std::optional<uint64_t> missing =
        offsets.ok() ? follower.BytesBefore(*offsets) : std::nullopt;
    if (missing == 0) return std::string(follower.CheckNothingMoves().message());
    const Duration waited = SystemClock().Now() - began;
    if (!follower.is_loaded()) return "it is incomplete";
    if (waited > timeout && missing) return "it is still " + HumanBytes(*missing) + " behind";
    if (waited > kReconnectTime && !offsets.ok()) return std::string(offsets.status().message());
    std::this_thread::sleep_for(kCatchUpInterval);
    if (absl::Status updated = follower.Update(); !updated.ok()) return updated;
    if (!missing) offsets = follower.ReadSourceOffsets();
  }
}

absl::Status EndCopy(Client& client, const DatabaseChoice& choice, const CopyState& state,
                     bool has_every_write) {
  absl::Status status = state.MarkEnding();
  if (status.ok() && has_every_write) {
    PrintNote("Thermos has every write that the source had at the signal. Starting the expiries.");
  }
  if (status.ok()) status = RestoreExpiries(client, choice.targets());
  if (status.ok()) status = state.Remove();
  if (status.ok() || absl::IsAlreadyExists(status)) return status;
  return WithAdvice(
      status, "Some keys do not expire yet: run the command with --finish in place of --follow.");
}

absl::Status FollowAndEnd(const ParsedCommand& command, FollowContext& context, bool goes_on) {
  SourceFollower follower(context);
  const absl::Status followed = FollowUntilSignal(follower);
  absl::StatusOr<std::string> why_incomplete =
      followed.ok() ? CatchUp(follower, context.source.timeout) : followed;
  follower.Stop();
  absl::Status status = why_incomplete.status();
  if (status.ok() && !follower.is_loaded())
    status = absl::AbortedError("stopped before the copy was whole");
  if (absl::IsAlreadyExists(status)) return status;
  if (!status.ok() && !goes_on && !context.has_written) {
    if (context.state.MarkEnding().ok()) context.state.Remove().IgnoreError();
    return WithAdvice(status, "Nothing was written.");
  }
  if (!status.ok()) return WithAdvice(status, kHowToGoOn);

  if (ReportEvictions(command, context.cluster) && why_incomplete->empty())
    *why_incomplete = "keys were evicted";
  if (status =
          EndCopy(context.client, context.source.choice, context.state, why_incomplete->empty());
      !status.ok())
    return status;
  if (!why_incomplete->empty())
    return absl::AbortedError("the copy may lack the last writes: " + *why_incomplete);
  PrintNote("Followed " + Counted(follower.writes(), "write") + ". Send the writers to Thermos.");
  return absl::OkStatus();
}

}  // namespace

absl::Status Follow(const ParsedCommand& command) {
  absl::StatusOr<RedisSource> source = RedisSource::Of(command);
  if (!source.ok()) return source.status();
  const auto client = ConnectClient(command);
  if (!client.ok()) return client.status();
  const absl::StatusOr<ClusterShape> cluster = ClusterShape::Fetch(command);
  if (!cluster.ok()) return cluster.status();
  if (absl::Status found = source->Discover(); !found.ok()) return found;
  const CopyState state(**client, source->choice);
  FollowContext context{
      **client, *source, state, *cluster,
      command.Has("skip_unsupported") ? Omissions::Policy::kSkip : Omissions::Policy::kRefuse};
  CatchStopSignals();
  const absl::StatusOr<bool> goes_on = BeginFollowing(command, context);
  if (!goes_on.ok()) return WithAdvice(goes_on.status(), "Nothing was written.");
  return FollowAndEnd(command, context, *goes_on);
}

absl::Status FinishFollowing(const ParsedCommand& command) {
  const absl::StatusOr<RedisSource> source = RedisSource::Of(command);
  if (!source.ok()) return source.status();
  const auto client = ConnectClient(command);
  if (!client.ok()) return client.status();
  const CopyState state(**client, source->choice);
  const absl::StatusOr<CopyState::Found> found = state.Inspect();
  if (!found.ok()) return found.status();
  if (*found == CopyState::Found::kNothing) {
    return absl::FailedPreconditionError("there is no unfinished --follow into these databases");
  }
  absl::Status ended = *found == CopyState::Found::kFollower ? state.Claim() : absl::OkStatus();
  if (ended.ok()) ended = EndCopy(**client, source->choice, state, /*has_every_write=*/false);
  if (ended.ok()) PrintNote("The copy is no longer followed, and its keys expire.");
  return ended;
}

absl::Status ReadSourceSnapshots(const ParsedCommand& command, const RecordSink& sink) {
  absl::StatusOr<RedisSource> source = RedisSource::Of(command);
  if (!source.ok()) return source.status();
  if (absl::Status found = source->Discover(); !found.ok()) return found;
  for (const Shard& shard : source->shards) {
    auto redis = source->Connect(shard.address);
    if (!redis.ok()) return redis.status();
    auto link = ReplicaLink::Open(*std::move(redis), {}, source->timeout, has_stop_signal);
    if (!link.ok()) return link.status();
    InputFile snapshot = *std::move((*link)->snapshot());
    link->reset();
    absl::Status read = ReadRdbRecords(snapshot, source->choice, "Checking", sink).status();
    if (!read.ok()) return read;
  }
  return absl::OkStatus();
}

}  // namespace thermos::kvctl
