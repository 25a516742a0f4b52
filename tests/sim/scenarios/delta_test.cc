// Cold keys are overwritten where they lie (R25), and Seals leave out what the backups have.

#include "absl/strings/str_cat.h"
#include "cacheserver/roles/roles.h"
#include "cacheserver/stripe/checksum.h"
#include "common/base/fixed.h"
#include "tests/sim/scenarios/scenario.h"
#include "thermos/internal/control.pb.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {
namespace {

class Deltas : public testing::Test {
 protected:
  // Each key has a block and a half, so that most changes cross two.
  explicit Deltas(WalMode wal = WalMode::kOff)
      : cluster({.spare_servers = 1,
                 .groups = 1,
                 .settings = {.hot_fraction = 0, .compression = false},
                 .wal = wal}) {
    for (int i = 0; i < 150; ++i) Put(absl::StrCat("key", i), std::string(180, 'a'), 3600s);
    cluster.RunUntilHealthy();
    key = cluster.ColdKey(data);
  }

  void Put(const std::string& name, const std::string& value, Duration ttl = 3600s) {
    cluster.Put(name, data[name] = value, ttl);
  }
  LogPosition LogEnd() { return cluster.PrimaryOf(key).FindPrimary({})->log().end(); }

  Scenario cluster;
  Data data;
  std::string key;
};

TEST_F(Deltas, KeepAKeyColdWhileItFitsItsPlace) {
  for (const size_t bytes : {180, 178, 100, 180}) {
    key = cluster.ColdKey(data);
    Put(key, std::string(bytes, 'b'));
    EXPECT_TRUE(cluster.IsCold(key)) << bytes;
    Put(key, std::string(180, 'c'));
    EXPECT_TRUE(cluster.IsCold(key)) << bytes;
    Put(key, std::string(181, 'd'));
    EXPECT_FALSE(cluster.IsCold(key)) << bytes;
    cluster.RunUntilHealthy();
    cluster.Delete(key);
    data.erase(key);
  }
}

TEST_F(Deltas, SurviveTwoCrashes) {
  size_t bytes = 180;
  for (const auto& [name, value] : Data(data)) Put(name, std::string(bytes--, 'b'));
  cluster.BackupOf(key).Crash();
  cluster.PrimaryOf(key).Crash();
  EXPECT_EQ(cluster.Read(data), data);
  cluster.Heal();
  cluster.RunUntilHealthy();
}

TEST_F(Deltas, CarryOnlyTheTimeOfANewExpiry) {
  const LogPosition before = LogEnd();
  ASSERT_TRUE(cluster.Call(ExpireOf(key, 3s)).expire().found());
  EXPECT_TRUE(cluster.IsCold(key));
  EXPECT_LT(LogEnd() - before, 40U);
  cluster.FailOver(key);
  EXPECT_EQ(cluster.Get(key), data[key]);
  cluster.RunFor(3s);
  EXPECT_EQ(cluster.Get(key), std::nullopt);
}

// The delta would carry the change into parity, and into the checksum that guards it.
TEST_F(Deltas, AreNeverMadeFromChangedMemory) {
  Store& store = cluster.PrimaryOf(key).FindPrimary({})->partition().store();
  for (const char fill : {'b', 'c'}) {
    for (const size_t at : {0, 179}) {
      char& changed = const_cast<char&>(store.FindObject(key)->value[at]);
      changed ^= 1;
      EXPECT_DEATH(Put(key, std::string(180, fill)), "cold memory has changed") << fill << at;
      changed ^= 1;
    }
    Put(key, std::string(180, fill));
  }
}

// Its Seal would give the changed object a good checksum before the old extent's Retire is checked.
TEST_F(Deltas, NorDoesTheCleanerCopyChangedMemory) {
  Primary& primary = *cluster.PrimaryOf(key).FindPrimary({});
  Store& store = primary.partition().store();
  const auto clean = [&] {
    Primary::Change change(primary);
    for (const auto& [name, value] : data) {
      const std::optional<Entry> entry = store.Find(name);
      if (!entry || !entry->cold()) continue;
      const_cast<char&>(entry->object().value.front()) ^= 1;
      if (name.back() % 2 == 0) primary.partition().Erase(*entry, change.entry());
    }
    primary.partition().CleanColdExtents(0, change.entry());
  };
  EXPECT_DEATH(clean(), "cold memory has changed");
}

TEST_F(Deltas, AreNotForABusyKey) {
  for (char fill = 'b'; cluster.IsCold(key); ++fill) {
    ASSERT_LT(fill, 'm');
    Put(key, std::string(180, fill));
  }
}

TEST_F(Deltas, StopWhileAnotherMemberDecodes) {
  cluster.HoldDecodes();
  cluster.FailOver(cluster.ColdKey(data, PartitionId{1}));
  cluster.RunFor(200ms);
  Put(key, std::string(180, 'b'));
  EXPECT_FALSE(cluster.IsCold(key));
}

TEST_F(Deltas, StopWhileABackupIsFilled) {
  cluster.BackupOf(key).Crash();
  cluster.RunUntilHalfFilled();
  Put(key, std::string(180, 'b'));
  EXPECT_FALSE(cluster.IsCold(key));
  cluster.Heal();
  cluster.RunUntilHealthy();
}

// The parities list older versions than the member has, until its log gets through.
TEST_F(Deltas, ThatAreStillOnTheirWayAreNotMixedIntoADecode) {
  const std::string lost = cluster.ColdKey(data, PartitionId{1});
  ASSERT_TRUE(cluster.Configure("failure_timeout", "3s").ok());  // So that the writer stays.
  cluster.RunUntilHealthy();
  const ServerId writer = cluster.PrimaryOf(key).id();
  int refused_blocks = 0;
  cluster.network().intercept = [&](internal::PeerMessage& message) {
    if (ServerId{message.from()} != writer) return true;
    refused_blocks += std::ranges::count(message.bulk().blocks().blocks(), "");
    if (!message.has_log()) return true;
    for (auto& batch : *message.mutable_log()->mutable_batches()) batch.clear_length();
    return true;
  };
  Primary& primary = *cluster.PrimaryOf(key).FindPrimary({});
  for (auto& [name, value] : data) {
    if (cluster.PartitionOf(name) != PartitionId{} || !cluster.IsCold(name)) continue;
    value.assign(180, 'b');
    Primary::Change(primary).Put({name, value}, primary.resources().hasher(name));
  }
  cluster.PrimaryOf(lost).Crash();
  cluster.RunUntil("a block is asked for in an old version", [&] { return refused_blocks > 0; });
  cluster.network().BreakConnectionsOf(cluster.server(writer));  // It sends its log again.
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_EQ(cluster.Read(data), data);
}

TEST_F(Deltas, AndNewKeysCrossTheLogAboutOnce) {
  const LogPosition before = LogEnd();
  const std::string tag = "{" + key + "}";
  for (int i = 0; i < 40; ++i) Put(absl::StrCat(tag, i), std::string(500, 'b'));
  cluster.RunUntilHealthy();
  ASSERT_TRUE(cluster.IsCold(tag + "0"));
  EXPECT_LT(LogEnd() - before, 40 * 500 * 3 / 2U);
}

TEST_F(Deltas, CarryTheirObjectIfOnlyABackupHasADiskLog) {
  cluster.set_wal(WalMode::kAsync);
  SimServer& backup = cluster.Join();
  cluster.RunUntilHealthy();
  ASSERT_EQ(cluster.MoveRole({}, backup, &cluster.BackupOf(key)), absl::OkStatus());
  cluster.RunUntilHealthy();
  ASSERT_EQ(cluster.PrimaryOf(key).resources().disk.mode, WalMode::kOff);
  const LogPosition before = LogEnd();
  Put(key, std::string(180, 'b'));
  EXPECT_TRUE(cluster.IsCold(key));
  EXPECT_GT(LogEnd() - before, 2 * 180U);
}

class DeltasOnDisk : public Deltas {
 protected:
  DeltasOnDisk() : Deltas(WalMode::kSync) {}

  // Writes a hot key until the partition has had two.
  void AwaitCheckpoints() {
    const auto count = [this] {
      internal::Heartbeat report;
      cluster.PrimaryOf(key).node().Report(report);
      return report.disk().checkpoints();
    };
    char fill = 0;
    for (const uint64_t before = count(); count() < before + 2;) {
      Put("{" + key + "}busy", std::string(100, ++fill));
    }
  }

  void ExpectAllAfterAPowerCut() {
    cluster.CutPower();
    cluster.Heal();
    cluster.RunUntilHealthy();
    EXPECT_EQ(cluster.Read(data), data);
  }
};

TEST_F(DeltasOnDisk, SurviveAPowerCut) {
  AwaitCheckpoints();
  Put(key, std::string(170, 'b'));
  ASSERT_TRUE(cluster.IsCold(key));
  ExpectAllAfterAPowerCut();
}

// It has neither the old bytes nor, while it decodes, the new ones.
TEST_F(DeltasOnDisk, ThatOnlyTheBackupsHadAreSavedByASuccessor) {
  cluster.PrimaryOf(key).set_disk_stalled(true);
  data[key].assign(170, 'b');
  EXPECT_THAT(cluster.Call(PutOf(key, data[key]), 100ms), FailsWith(v1::Error::OUTCOME_UNKNOWN));
  ASSERT_TRUE(cluster.IsCold(key));
  cluster.HoldDecodes();
  cluster.FailOver(key);
  Put("{" + key + "}later", "This is answered when the disk has all before it.");
  ExpectAllAfterAPowerCut();
}

// Such a change is the checksum's polynomial, as between two values that end in their own CRC.
TEST_F(DeltasOnDisk, ThatLeaveTheChecksumAsItWasReachTheNextCheckpoint) {
  std::string difference = "\x01";
  AppendFixed(difference, ChecksumChange(difference, 0));
  ASSERT_EQ(ChecksumChange(difference, 0), 0U);
  AwaitCheckpoints();
  for (auto [name, value] : Data(data)) {
    if (cluster.PartitionOf(name) != PartitionId{} || !cluster.IsCold(name)) continue;
    for (size_t i = 0; i < difference.size(); ++i) value[i] ^= difference[i];
    v1::Operation put = PutOf(name, data[name] = value);
    put.mutable_put()->set_keep_ttl(true);
    ASSERT_TRUE(cluster.Call(put).put().applied());
  }
  AwaitCheckpoints();
  ExpectAllAfterAPowerCut();
}

}  // namespace
}  // namespace thermos
