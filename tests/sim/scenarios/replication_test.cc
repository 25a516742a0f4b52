// What a reply promises, in each sync mode, when servers are slow, cut off or replaced.
#include <array>
#include <memory>

#include "absl/strings/str_cat.h"
#include "tests/sim/scenarios/scenario.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {
namespace {

void CutFromBackups(Scenario& cluster, const std::string& key) {
  for (const BackupRole& backup : cluster.GroupOf(key).backups) {
    cluster.network().Cut(cluster.PrimaryOf(key), cluster.server(backup.server));
  }
}

TEST(Replication, StalledBackupsHoldUpTheReplyAndAReadOfTheWrite) {
  Scenario cluster;
  cluster.Put("{a}1", "acknowledged");
  cluster.Put("{a}2", "untouched");
  SimServer& primary = cluster.PrimaryOf("a");
  CutFromBackups(cluster, "a");
  EXPECT_THAT(cluster.Ask(primary, PutOf("{a}1", "lost"), 10ms),
              FailsWith(v1::Error::OUTCOME_UNKNOWN));
  EXPECT_THAT(cluster.Ask(primary, GetOf("{a}1"), 10ms), FailsWith(v1::Error::TRY_LATER));
  EXPECT_EQ(cluster.Ask(primary, GetOf("{a}2")).get().value(), "untouched");
  primary.Crash();
  EXPECT_EQ(cluster.Get("{a}1"), "acknowledged");
}

TEST(Replication, ReadsThatWaitForABackupHoldBoundedResults) {
  constexpr size_t kValueBytes = 2 * kMiB;
  Scenario cluster({.data_shards = 1, .groups = 1, .block_bytes = 32 * kKiB});
  SimServer& primary = cluster.PrimaryOf("a");
  CutFromBackups(cluster, "a");
  cluster.Ask(primary, PutOf("a", std::string(kValueBytes, 'v')), 10ms);
  size_t answered = 0;
  for (int i = 0; i < 30; ++i) {
    primary.Serve(BatchOf(GetOf("a")), kMaxPatience, [&](v1::BatchResponse&& response) {
      EXPECT_EQ(response.results(0).get().value().size(), kValueBytes);
      ++answered;
    });
  }
  cluster.RunFor(10ms);
  const net::ClientMemory& memory = primary.client_port().memory();
  EXPECT_EQ(answered, 0);
  EXPECT_GT(memory.held_bytes(), kValueBytes);
  EXPECT_LE(memory.held_bytes(), memory.pool_bytes() + kValueBytes);

  cluster.Heal();
  cluster.RunUntil("all are answered", [&] { return answered == 30; });
  EXPECT_EQ(memory.held_bytes(), 0);
}

TEST(Replication, BackupThatAcknowledgesNothingIsRemovedUnderATrickleOfWrites) {
  Scenario cluster({.groups = 1});
  const ServerId mute = cluster.GroupOf("a").backups[0].server;
  cluster.network().intercept = [mute](internal::PeerMessage& message) {
    if (message.has_log() && ServerId{message.from()} == mute) message.mutable_log()->clear_acks();
    return true;
  };
  for (int writes = 0; cluster.GroupOf("a").backups[0].fill == FillId::kFounding &&
                       cluster.GroupOf("a").backups[0].server == mute;
       ++writes) {
    ASSERT_LT(writes, 100);
    cluster.Ask(cluster.PrimaryOf("a"), PutOf("a", "value"), 10ms);
  }
}

TEST(Replication, BackupsAreBroughtLevelWithTheLongestLog) {
  for (const size_t behind : {0, 1}) {
    Scenario cluster({.groups = 1});
    cluster.Put("a", "old");
    cluster.network().Cut(cluster.PrimaryOf("a"), cluster.BackupOf("a", behind));
    EXPECT_THAT(cluster.Ask(cluster.PrimaryOf("a"), PutOf("a", "new")),
                FailsWith(v1::Error::OUTCOME_UNKNOWN));
    cluster.FailOver("a");
    EXPECT_EQ(cluster.Get("a"), "new");
    cluster.FailOver("a");
    EXPECT_EQ(cluster.Get("a"), "new");
  }
}

TEST(Replication, SuccessorShowsNothingThatTheOtherBackupLacks) {
  for (const size_t behind : {0, 1}) {
    Scenario cluster({.groups = 1});
    cluster.Put("a", "old");
    const SimServer& lagging = cluster.BackupOf("a", behind);
    cluster.WithholdLogFrom(lagging);
    EXPECT_THAT(cluster.Ask(cluster.PrimaryOf("a"), PutOf("a", "new")),
                FailsWith(v1::Error::OUTCOME_UNKNOWN));
    cluster.PrimaryOf("a").Crash();
    cluster.RunUntil("it is replaced", [&] { return cluster.PrimaryOf("a").alive(); });
    cluster.RunUntil("the successor knows", [&] {
      return *cluster.PrimaryOf("a").roles(GroupId{0})->view().map == cluster.map();
    });
    const v1::Result seen = cluster.Ask(cluster.PrimaryOf("a"), GetOf("a"), 200ms);
    if (&cluster.PrimaryOf("a") == &lagging) {
      EXPECT_EQ(seen.get().value(), "new");
    } else {
      EXPECT_THAT(seen, FailsWith(v1::Error::TRY_LATER));
    }
  }
}

TEST(Replication, OldPrimaryThatWakesNeverShowsTheOldValue) {
  Scenario cluster;
  cluster.Put("a", "old");
  SimServer& old = cluster.PrimaryOf("a");
  old.Pause();
  cluster.RunUntil("it is replaced", [&] { return &cluster.PrimaryOf("a") != &old; });
  cluster.RunFor(50ms);
  cluster.Put("a", "new");
  cluster.Isolate(old);
  old.Resume();
  EXPECT_THAT(cluster.Ask(old, GetOf("a")), FailsWith(v1::Error::TRY_LATER));
  EXPECT_THAT(cluster.Ask(old, PutOf("a", "stale")), FailsWith(v1::Error::TRY_LATER));
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_THAT(cluster.Ask(old, GetOf("a")), FailsWith(v1::Error::MOVED));
  EXPECT_EQ(cluster.Get("a"), "new");
}

TEST(Replication, ARaisedTimeoutThatABackupLearnsLateLeavesNoGapInTheLeases) {
  Scenario cluster({.groups = 1});
  cluster.Put("a", "v");
  cluster.RunUntilHealthy();
  SimServer& late = cluster.BackupOf("a");
  cluster.network().Cut(cluster.master(), late);
  cluster.network().intercept = [&](const internal::PeerMessage& message) {
    return ServerId{message.to()} != late.id() || message.has_leases();
  };
  late.set_work_stalled(true);
  ASSERT_TRUE(cluster.Configure("failure_timeout", "10m").ok());
  for (int i = 0; i < 100; ++i) {
    cluster.RunFor(10ms);
    if (i == 10) late.set_work_stalled(false);
    ASSERT_EQ(cluster.Ask(cluster.PrimaryOf("a"), GetOf("a")).get().value(), "v") << i;
  }
}

TEST(Replication, SuccessorWaitsOutTheLeasesThatWereGranted) {
  Scenario cluster;
  cluster.Put("a", "old");
  SimServer& old = cluster.PrimaryOf("a");
  cluster.network().Cut(old, cluster.master());
  cluster.RunUntil("it is replaced", [&] { return &cluster.PrimaryOf("a") != &old; });
  cluster.Isolate(old);
  cluster.RunFor(50ms);
  cluster.Put("a", "new");
  EXPECT_THAT(cluster.Ask(old, GetOf("a")), FailsWith(v1::Error::TRY_LATER));
}

TEST(Replication, CounterNeverRepeatsOrGoesBackThroughFailovers) {
  Scenario cluster;
  int64_t last = 0;
  int unknown = 0;
  for (int i = 1; i <= 150; ++i) {
    if (i % 60 == 0) cluster.world().After(250us, [&] { cluster.PrimaryOf("n").Crash(); });
    const v1::Result result = cluster.Call(IncrementOf("n"));
    if (result.has_error()) {
      EXPECT_THAT(result, FailsWith(v1::Error::OUTCOME_UNKNOWN));
      ++unknown;
      continue;
    }
    EXPECT_GT(result.increment().value(), last);
    EXPECT_LE(result.increment().value(), last + 1 + std::exchange(unknown, 0));
    last = result.increment().value();
  }
  EXPECT_EQ(cluster.map().primary(cluster.PartitionOf("n")).epoch, Epoch{3});
}

TEST(Replication, PrimaryThatAloneCannotReachItsBackupsIsReplaced) {
  Scenario cluster({.groups = 1});
  const Data data = cluster.Load();
  const SimServer& old = cluster.PrimaryOf("a");
  CutFromBackups(cluster, "a");
  cluster.RunUntil("it is replaced", [&] { return &cluster.PrimaryOf("a") != &old; });
  EXPECT_EQ(cluster.Read(data), data);
}

TEST(Replication, PausedBackupIsRemovedAndWritesGoOn) {
  Scenario cluster;
  cluster.BackupOf("a").Pause();
  cluster.Put("a", "1");
  cluster.PrimaryOf("a").Crash();
  EXPECT_EQ(cluster.Get("a"), "1");
}

TEST(Replication, AsyncKeepsAPrefixOfTheLog) {
  Scenario cluster({.settings = {.sync = SyncMode::kAsync}});
  Data written;
  Data prefix;
  for (int i = 0; i < 40; ++i) {
    if (i == 20) {
      cluster.RunFor(10ms);
      prefix = written;
      CutFromBackups(cluster, "a");
    }
    const std::string key = absl::StrCat("{a}", i);
    cluster.Put(key, written[key] = absl::StrCat("value ", i));
  }
  cluster.PrimaryOf("a").Crash();
  EXPECT_EQ(cluster.Read(written), prefix);
}

TEST(Replication, FullShowsAWriteOnEveryBackupOnceItIsAcknowledged) {
  Scenario cluster;
  ASSERT_EQ(cluster.Configure("sync", "full"), absl::OkStatus());
  cluster.RunUntilHealthy();
  for (const char* value : {"1", "2", "3"}) {
    ASSERT_TRUE(cluster.Ask(cluster.PrimaryOf("a"), PutOf("a", value)).put().applied());
    for (const size_t row : {0, 1}) {
      EXPECT_EQ(
          cluster.Ask(cluster.BackupOf("a", row), GetOf("a", /*allow_backup=*/true)).get().value(),
          value);
    }
  }
}

TEST(Replication, BackupSendsOnWhatIsNotHot) {
  Scenario cluster;
  const Data data = cluster.Load();
  const std::string key = cluster.ColdKey(data);
  const v1::Operation get = GetOf(key, /*allow_backup=*/true);
  EXPECT_THAT(cluster.Ask(cluster.BackupOf(key), get), FailsWith(v1::Error::MOVED));
  EXPECT_EQ(cluster.Call(get).get().value(), data.at(key));
}

TEST(Replication, BackupOutOfTouchServesNothing) {
  Scenario cluster;
  cluster.Put("a", "old");
  SimServer& backup = cluster.BackupOf("a");
  const v1::Operation get = GetOf("a", /*allow_backup=*/true);
  EXPECT_EQ(cluster.Ask(backup, get).get().value(), "old");
  cluster.Isolate(backup);
  cluster.Put("a", "new");
  EXPECT_THAT(cluster.Ask(backup, get), FailsWith(v1::Error::MOVED));
}

TEST(Replication, BackupThatAMoveReplacesServesNothing) {
  Scenario cluster({.groups = 1, .settings = {.sync = SyncMode::kFull}});
  cluster.Put("a", "old");
  SimServer& backup = cluster.BackupOf("a");
  const SimServer& next = cluster.Join();
  cluster.RunUntilHealthy();
  ASSERT_EQ(cluster.MoveRole(cluster.PartitionOf("a"), next, &backup), absl::OkStatus());
  cluster.RunUntil("it knows", [&] { return backup.node().map()->groups[0].move.has_value(); });
  cluster.network().Cut(cluster.master(), backup);
  const uint64_t known = backup.node().map()->version;
  cluster.network().intercept = [&](internal::PeerMessage& message) {
    return ServerId{message.to()} != backup.id() || message.map_version() <= known;
  };
  cluster.RunUntil("it is replaced", [&] { return &cluster.BackupOf("a") == &next; });
  cluster.Put("a", "new");
  EXPECT_THAT(cluster.Ask(backup, GetOf("a", /*allow_backup=*/true)), FailsWith(v1::Error::MOVED));
}

// Sets two keys in one step, to a value that is longer than a message.
class PairJob final : public Job {
 public:
  explicit PairJob(char letter) : value_(kMiB * 3 / 4, letter) {
    steps_.push_back(
        {KeyList(keys_, Space{}), 2 * value_.size(), SlotOf("a"), Access::kWrite | Access::kGrow});
    terms.replies = &replies_;
    PlanRound();
  }

  void SubmitTo(SimServer& server) {
    server.node().loop(0).Submit(*this);
    server.node().loop(0).EndTurn();
  }

 private:
  void Run(const Step& /*step*/, PartitionKeyspace& keyspace, ByteBuffer& /*reply*/) override {
    for (const std::string_view key : keys_) keyspace.Put({key, value_});
  }
  void Fail(const Step& /*step*/, const Failure& /*failure*/, ByteBuffer& /*reply*/) override {}
  void Finish() override {}

  const std::string value_;
  const std::array<std::string_view, 2> keys_ = {"{a}1", "{a}2"};
  ByteBuffer replies_;
};

TEST(Replication, StepOnSeveralKeysIsAtomicAcrossAFailover) {
  std::string outcomes;
  for (uint64_t seed = 1; seed <= 8; ++seed) {
    Scenario cluster({.data_shards = 1, .groups = 1, .block_bytes = 32 * kKiB, .seed = seed});
    PairJob earlier('x');
    PairJob later('y');
    earlier.SubmitTo(cluster.PrimaryOf("a"));
    cluster.RunFor(20ms);
    later.SubmitTo(cluster.PrimaryOf("a"));
    cluster.PrimaryOf("a").Crash();
    const std::string first = cluster.Get("{a}1").value();
    EXPECT_TRUE(cluster.Get("{a}2") == first);
    outcomes += first[0];
  }
  EXPECT_THAT(outcomes, testing::AllOf(testing::HasSubstr("x"), testing::HasSubstr("y")));
}

TEST(Replication, BackupShortOfMemoryStopsGrowthButNotReadsOrDeletes) {
  Scenario cluster({.groups = 1, .first_server_max_bytes = 64 * kKiB});
  SimServer& small = cluster.server(ServerId{1});
  const std::string value(100, 'x');
  for (const bool as_backup : {false, true}) {
    if (as_backup) {
      // It comes back from a removal as a backup.
      small.Pause();
      cluster.RunUntilState(v1::ClusterStatus::DEGRADED);
      cluster.Heal();
      cluster.RunUntilHealthy();
    }
    Data data;
    v1::Result result;
    for (int i = 0; !result.has_error(); ++i) {
      ASSERT_LT(i, 5000);
      result = cluster.Call(PutOf(absl::StrCat("key", i), value));
      if (!result.has_error()) data[absl::StrCat("key", i)] = value;
    }
    EXPECT_THAT(result, FailsWith(v1::Error::OUT_OF_MEMORY));
    EXPECT_EQ(cluster.Read(data), data);
    for (const auto& [key, unused] : data) cluster.Delete(key);
    cluster.RunUntilHealthy();
    cluster.Put("again", value);
  }
}

}  // namespace
}  // namespace thermos
