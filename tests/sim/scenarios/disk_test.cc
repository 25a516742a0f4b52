// The disk log, checkpoints and restores, on disks that work.
#include <algorithm>
#include <deque>

#include "absl/strings/str_cat.h"
#include "cacheserver/roles/roles.h"
#include "master/placement/roles.h"
#include "tests/sim/scenarios/on_disk.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {
namespace {

using testing::Contains;
using testing::Each;
using testing::HasSubstr;
using testing::Property;
using LossEntry = v1::AcceptLossResponse::Loss;

TEST_F(OnDisk, ARestoreOutlivesALateRequestForItsFirstChunk) {
  RestartWithACopyOnAnotherServer();
  bool replayed = false;
  cluster.network().intercept = [&replayed](internal::PeerMessage& message) {
    if (message.bulk().copy_request().offset() > 64 * SimOptions().block_bytes && !replayed) {
      message.mutable_bulk()->mutable_copy_request()->set_offset(0);
      replayed = true;
    }
    return true;
  };
  ExpectAllData();
  EXPECT_TRUE(replayed);
}

// They may have left out different things.
TEST_F(OnDisk, ARestoreJoinsNoPiecesOfTwoReadings) {
  RestartWithACopyOnAnotherServer();
  int later_requests = 0;
  bool started_over = false;
  cluster.network().intercept = [&](internal::PeerMessage& message) {
    if (message.bulk().copy_chunk().offset() > 0 && later_requests == 1) return false;
    if (!message.bulk().has_copy_request()) return true;
    internal::CopyRequest& request = *message.mutable_bulk()->mutable_copy_request();
    started_over |= request.offset() == 0 && later_requests > 2;
    if (request.offset() > 0 && ++later_requests == 2) request.set_offset(0);
    return true;
  };
  ExpectAllData();
  EXPECT_TRUE(started_over);
}

TEST_F(OnDisk, EverythingComesBackAtNewAddressesWithItsParity) {
  cluster.Delete(key);
  Put("last", "word");
  const std::vector<SimServer*> before = cluster.servers();
  cluster.CutPower();
  cluster.StartMaster();
  for (const SimServer* server : before) cluster.Restart(*server, /*new_address=*/true);
  cluster.RunUntilHealthy();
  EXPECT_EQ(cluster.Get(key), std::nullopt);
  data.erase(key);

  cluster.PrimaryOf(key).Crash();
  cluster.BackupOf(key).Crash();
  EXPECT_EQ(cluster.Read(data), data);
}

TEST_F(OnDisk, RestoreWaitsOnlyOneTimeoutForTheOldServers) {
  CutPowerAndRestart();
  cluster.RunFor(cluster.map().settings.failure_timeout * 7 / 4);
  EXPECT_EQ(cluster.map().primary(cluster.PartitionOf(key)).restore, Restore::kWhole);
}

TEST_F(OnDisk, ExpiriesAndPinsComeBack) {
  cluster.Put("brief", "1", 500ms);
  cluster.Put("lasting", "1", 30s);
  ASSERT_TRUE(cluster.Call(PinOf(key)).pin().found());
  cluster.CutPower();
  cluster.RunFor(1s);
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_EQ(cluster.Get("brief"), std::nullopt);
  EXPECT_EQ(cluster.Get("lasting"), "1");
  EXPECT_GT(cluster.PrimaryOf(key).resources().pool.pinned_bytes(), 0U);
  cluster.RunFor(30s);
  EXPECT_EQ(cluster.Get("lasting"), std::nullopt);
}

TEST_F(OnDisk, MemoryIsUsedWhereItCanRebuild) {
  cluster.PrimaryOf(key).Crash();
  cluster.Heal();
  ExpectAllData();
  EXPECT_THAT(cluster.GroupOf(key).primaries,
              Each(testing::Field(&PrimaryRole::restore, Restore::kNo)));
}

TEST_F(OnDisk, GroupThatMayOnlyBeCutOffIsNotRestored) {
  cluster.Isolate(cluster.BackupOf(key, 0));
  cluster.Isolate(cluster.BackupOf(key, 1));
  SimServer& primary = cluster.PrimaryOf(key);
  primary.Crash();
  cluster.Restart(primary);
  ExpectUnavailable();
  EXPECT_THAT(cluster.AcceptLoss().losses(),
              testing::ElementsAre(Property(&LossEntry::extent, LossEntry::UNSYNCED_WRITES)));
  cluster.Heal();
  ExpectAllData();
}

TEST_F(OnDisk, WritesDuringADecodeComeBackFromTwoDisks) {
  cluster.HoldDecodes();
  cluster.FailOver(key);
  Put(key, "written during the decode");
  ASSERT_EQ(cluster.map().chains.at(cluster.PartitionOf(key)).spans.size(), 2U);
  CutPowerAndRestart();
  ExpectAllData();
  EXPECT_EQ(cluster.map().chains.at(cluster.PartitionOf(key)).spans.size(), 1U);
}

TEST_F(OnDisk, SuccessorSavesWhatOnlyTheBackupsHad) {
  const std::string key = cluster.HotKey(data);
  cluster.PrimaryOf(key).set_disk_stalled(true);
  EXPECT_THAT(cluster.Call(PutOf(key, "unsynced"), 100ms), FailsWith(v1::Error::OUTCOME_UNKNOWN));
  cluster.HoldDecodes();
  cluster.FailOver(key);
  EXPECT_EQ(cluster.Get(key), data[key] = "unsynced");
  CutPowerAndRestart();
  ExpectAllData();
}

TEST_F(OnDisk, ReadWaitsForTheSyncOfWhatItShows) {
  SimServer& primary = cluster.PrimaryOf(key);
  primary.set_disk_stalled(true);
  EXPECT_THAT(cluster.Ask(primary, PutOf(key, "unsynced")), FailsWith(v1::Error::OUTCOME_UNKNOWN));
  EXPECT_THAT(cluster.Ask(primary, GetOf(key)), FailsWith(v1::Error::TRY_LATER));
  CutPowerAndRestart();
  ExpectAllData();
}

TEST_F(OnDisk, PowerCutAtAnyMomentOfAMoveLosesNothing) {
  for (Duration delay = 0ms; delay < 400ms; delay += 13ms) {
    ASSERT_TRUE(cluster.MoveRole(cluster.PartitionOf(key), cluster.BackupOf(key)).ok());
    const Duration end = cluster.world().now() + delay;
    while (cluster.world().now() < end) Put(key, absl::StrCat(cluster.world().now().count()));
    CutPowerAndRestart();
    cluster.RunUntilHealthy();
    ASSERT_EQ(cluster.Get(key), data[key]);
  }
  ExpectAllData();
}

TEST_F(OnDisk, StaleCopyIsServedOnlyWhenTheLossIsAccepted) {
  cluster.HoldDecodes();
  cluster.FailOver(key);
  cluster.Put(key, "only on the successor's disk");
  cluster.ReplaceDisk(cluster.PrimaryOf(key));
  CutPowerAndRestart();
  ExpectUnavailable();
  EXPECT_THAT(cluster.AcceptLoss().losses(),
              Contains(Property(&LossEntry::extent, LossEntry::PART_OF_DISK_COPY)));
  ExpectAllData();
}

TEST_F(OnDisk, LostDiskLosesOnlyItsOwnPartitions) {
  cluster.ReplaceDisk(cluster.PrimaryOf(key));
  CutPowerAndRestart();
  ExpectUnavailable();
  EXPECT_THAT(cluster.AcceptLoss().losses(),
              Contains(Property(&LossEntry::extent, LossEntry::ALL_KEYS)));
  cluster.RunUntilHealthy();
  Data others = data;
  std::erase_if(others, [&](const auto& each) {
    return cluster.PartitionOf(each.first) == cluster.PartitionOf(key);
  });
  EXPECT_EQ(cluster.Read(data), others);
}

TEST_F(OnDisk, AcceptedLossTakesEachPartitionFromWhereMostIsLeft) {
  const std::string hot = cluster.HotKey(data);
  const std::vector<ServerId> holders = Holders(cluster.map().groups[0]);
  for (const size_t role : {0, 1, 3}) cluster.server(holders[role]).Crash();
  cluster.ReplaceDisk(cluster.server(holders[0]));
  cluster.Heal();
  ExpectUnavailable();
  EXPECT_THAT(cluster.AcceptLoss().losses(),
              testing::ElementsAre(Property(&LossEntry::extent, LossEntry::COLD_KEYS),
                                   Property(&LossEntry::extent, LossEntry::UNSYNCED_WRITES)));
  cluster.RunUntilHealthy();
  const Data left = cluster.Read(data);
  EXPECT_TRUE(left.contains(hot));
  for (const auto& [name, value] : data) {
    EXPECT_TRUE(left.contains(name) ? left.at(name) == value : Raw(cluster.PartitionOf(name)) == 0);
  }
}

TEST_F(OnDisk, MoveFailsNoWriteThatWaitsForTheDisk) {
  SimServer& heir = cluster.BackupOf(key);
  ASSERT_TRUE(cluster.MoveRole(cluster.PartitionOf(key), heir).ok());
  cluster.world().set_rough(true);
  while (&cluster.PrimaryOf(key) != &heir) Put(key, absl::StrCat(cluster.world().now().count()));
  cluster.Heal();
  ExpectAllData();
}

TEST_F(OnDisk, LogStaysShortAndColdBlocksAreWrittenOnce) {
  SimDirectory& directory = cluster.PrimaryOf(key).directory();
  const auto bytes_in = [&directory](const std::string& suffix) {
    size_t bytes = 0;
    for (const auto& [name, contents] : directory.Contents()) {
      bytes += name.ends_with(suffix) ? contents.size() : 0;
    }
    return bytes;
  };
  const auto churn = [&] {
    for (int i = 0; i < 1000; ++i) Put(key, absl::StrCat(i));
    cluster.RunUntilHealthy();
  };
  churn();
  const uint64_t blocks_written = directory.bytes_written_to(".blocks");
  const uint64_t checkpoints_written = directory.bytes_written_to(".checkpoint");
  churn();
  EXPECT_GT(directory.bytes_written_to(".checkpoint"), checkpoints_written);
  EXPECT_LT(bytes_in(".log"), directory.bytes_written_to(".log") / 10);

  CutPowerAndRestart();
  ExpectAllData();
  EXPECT_EQ(directory.bytes_written_to(".blocks"), blocks_written);
}

TEST_F(OnDisk, DrainedServersDiskEmpties) {
  SimServer& leaving = cluster.PrimaryOf(key);
  cluster.Join();
  cluster.RunUntilHealthy();
  ASSERT_TRUE(cluster.DrainServer(leaving.info().name).ok());
  cluster.RunUntil("only the manifest and the last log file are left",
                   [&] { return leaving.directory().Contents().size() == 2; });
  cluster.ReplaceDisk(leaving);
  CutPowerAndRestart();
  ExpectAllData();
}

TEST_F(OnDisk, MasterWithoutItsMapFormsNoClusterOverTheDisks) {
  const ClusterMap map = cluster.map();
  cluster.CutPower();
  cluster.disk().map.reset();
  cluster.Heal();
  cluster.RunFor(3s);
  EXPECT_FALSE(cluster.disk().map);
  EXPECT_THAT(cluster.servers()[0]->standing().ToString(), HasSubstr("whose map the master lacks"));

  cluster.disk().map = map;
  CutPowerAndRestart();
  ExpectAllData();
}

TEST_F(OnDisk, MasterWithAnOldMapServesNothingStale) {
  const ClusterMap old = cluster.map();
  cluster.FailOver(key);
  cluster.Heal();
  cluster.RunUntilHealthy();
  cluster.Put(key, "newer");
  cluster.CutPower();
  cluster.disk().map = old;
  cluster.Heal();
  cluster.RunFor(3s);
  EXPECT_TRUE(cluster.Call(GetOf(key), 1s).has_error());
}

TEST_F(OnDisk, MasterWithAnOldMapRestoresNothingFromAServerThatKnowsNoBetter) {
  const ClusterMap old = cluster.map();
  cluster.FailOver(key);
  cluster.Put(key, "newer");
  const ClusterMap latest = cluster.map();
  cluster.CutPower();
  cluster.disk().map = old;
  cluster.Heal();
  cluster.RunFor(3s);
  EXPECT_TRUE(cluster.Call(GetOf(key), 1s).has_error());
  EXPECT_THAT(cluster.Status().problems(),
              testing::Contains(HasSubstr("the map is older than the --data_dir of")));
  EXPECT_THAT(cluster.master().controller().AcceptLoss({}).status().ToString(),
              HasSubstr("the map is older than the --data_dir of"));

  cluster.CutPower();
  cluster.disk().map = latest;
  cluster.Heal();
  EXPECT_EQ(cluster.Get(key), "newer");
}

TEST(DiskLog, RollingRestartTurnsItOn) {
  Scenario cluster;
  const Data data = cluster.Load();
  cluster.set_wal(WalMode::kSync);
  for (SimServer* server : cluster.servers()) {
    EXPECT_FALSE(cluster.Status().on_disk());
    server->node().Leave();
    cluster.RunUntil("it may go", [server] { return server->node().MayGo(); });
    server->Crash();
    cluster.Restart(*server);
    cluster.RunUntilHealthy();
    if (cluster.Status().on_disk()) break;  // The rest hold no partition.
  }
  ASSERT_TRUE(cluster.Status().on_disk());
  cluster.CutPower();
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_EQ(cluster.Read(data), data);
}

TEST(DiskLog, ServerWithoutOneMakesOlderCopiesStale) {
  Scenario cluster({.data_shards = 1, .parity_shards = 1, .groups = 1, .wal = WalMode::kSync});
  cluster.Put("a", "old");
  SimServer& backup = cluster.BackupOf("a");
  backup.Crash();
  cluster.set_wal(WalMode::kOff);
  cluster.Heal();
  cluster.RunUntilHealthy();
  cluster.FailOver("a");
  cluster.Put("a", "new");
  cluster.set_wal(WalMode::kSync);
  cluster.CutPower();
  cluster.Heal();
  cluster.RunFor(3s);
  EXPECT_TRUE(cluster.Call(GetOf("a"), 1s).has_error());
}

TEST(DiskLog, PartitionThatWaitsForItsBackupsHoldsUpNoOther) {
  Scenario cluster({.data_shards = 1, .parity_shards = 1, .groups = 4, .wal = WalMode::kSync});
  const Data data = cluster.Load();
  const std::string stuck = data.begin()->first;
  const auto neighbour = std::ranges::find_if(data, [&](const auto& each) {
    return &cluster.PrimaryOf(each.first) == &cluster.PrimaryOf(stuck) &&
           cluster.PartitionOf(each.first) != cluster.PartitionOf(stuck);
  });
  ASSERT_TRUE(cluster.Configure("failure_timeout", "1h").ok());
  cluster.Put(stuck, "saved");
  cluster.network().intercept =
      [id = Raw(cluster.PartitionOf(stuck))](internal::PeerMessage& message) {
        if (!message.has_log()) return true;
        for (internal::LogBatch& batch : *message.mutable_log()->mutable_batches()) {
          if (batch.partition() == id) batch.clear_length();
        }
        return true;
      };
  EXPECT_TRUE(cluster.Ask(cluster.PrimaryOf(stuck), PutOf(stuck, "uncommitted")).has_error());
  for (int i = 0; i < 500 && !testing::Test::HasFailure(); ++i)
    cluster.Put(neighbour->first, std::string(300, 'x'));
}

TEST(DiskLog, AsyncWritersWaitForALogThatNoBackupTakes) {
  Scenario cluster(
      {.settings = {.sync = SyncMode::kAsync, .failure_timeout = 5s}, .wal = WalMode::kAsync});
  cluster.WithholdLogFrom(cluster.BackupOf("a"));
  cluster.Put("a", "1");
  cluster.RunFor(1200ms);
  EXPECT_THAT(cluster.Ask(cluster.PrimaryOf("a"), PutOf("a", "2")),
              FailsWith(v1::Error::TRY_LATER));
}

// Counters rise while servers fail and a disk stalls, until the power goes in the middle of it.
TEST(DiskLog, AsyncLosesNoMoreThanTheLastSecond) {
  struct Counted {
    Duration at;
    std::string key;
    int64_t value;
  };
  for (uint64_t seed = 1; seed <= 40; ++seed) {
    Scenario cluster({.wal = WalMode::kAsync, .seed = seed});
    World& world = cluster.world();
    Random& random = world.random();
    const Data data = cluster.Load(50);
    SimServer& victim = *random.Among(cluster.servers());
    world.After(random.UpTo(3s), [&] {
      if (victim.alive()) random.OneIn(2) ? victim.LosePower() : victim.set_disk_stalled(true);
    });
    std::deque<Counted> acknowledged;
    for (const Duration end = world.now() + 1s + random.UpTo(3s); world.now() < end;) {
      const std::string key = absl::StrCat("counter", random.Between(1, 20));
      const v1::Result result = cluster.Call(IncrementOf(key), 30ms);
      if (!result.has_error())
        acknowledged.push_back({world.now(), key, result.increment().value()});
    }
    // The last second in which a partition took writes.
    std::map<PartitionId, Duration> last_write;
    for (const Counted& each : acknowledged) last_write[cluster.PartitionOf(each.key)] = each.at;
    cluster.CutPower();
    cluster.Heal();
    cluster.RunUntilHealthy();

    EXPECT_EQ(cluster.Read(data), data) << "seed " << seed;
    std::map<std::string, int64_t> least;
    for (const Counted& each : acknowledged) {
      if (each.at < last_write[cluster.PartitionOf(each.key)] - 1200ms)
        least[each.key] = each.value;
    }
    for (const auto& [key, value] : least) {
      EXPECT_GE(std::stoll(cluster.Get(key).value_or("0")), value) << key << ", seed " << seed;
    }
  }
}

}  // namespace
}  // namespace thermos
