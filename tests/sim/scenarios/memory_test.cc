#include <glog/logging.h>

#include <algorithm>
#include <memory>
#include <vector>

#include "absl/strings/str_cat.h"
#include "cacheserver/roles/roles.h"
#include "tests/sim/scenarios/scenario.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {
namespace {

constexpr size_t kLimitBytes = 96 * kKiB;
// Several times what five such servers hold.
constexpr int kFloodKeys = 4000;

SimOptions Limited(Eviction eviction, int groups = 5) {
  return {.groups = groups,
          .settings = {.failure_timeout = 300ms, .eviction = eviction},
          .max_bytes = kLimitBytes};
}

std::string ValueOf(const std::string& key) { return key + std::string(100 - key.size(), '.'); }

size_t MostUsedBytes(Scenario& cluster) {
  size_t most = 0;
  for (SimServer* server : cluster.servers()) {
    if (server->node().state() != nullptr)
      most = std::max(most, server->resources().pool.used_bytes());
  }
  return most;
}

// Writes keys that start with `prefix`, until one is refused. Returns those that were not.
Data Flood(Scenario& cluster, const std::string& prefix, int count = kFloodKeys,
           Duration ttl = {}) {
  constexpr int kBatch = 20;
  Data written;
  for (int first = 0; first < count && std::ssize(written) == first; first += kBatch) {
    v1::BatchRequest batch;
    for (int i = first; i < first + kBatch; ++i) {
      const std::string key = absl::StrCat(prefix, i);
      *batch.add_operations() = PutOf(key, ValueOf(key), ttl);
    }
    const v1::BatchResponse response = cluster.Call(batch);
    for (int i = 0; i < kBatch; ++i) {
      const v1::PutRequest& put = batch.operations(i).put();
      if (response.results(i).has_error()) {
        EXPECT_THAT(response.results(i), FailsWith(v1::Error::OUT_OF_MEMORY));
      } else {
        written[put.key()] = put.value();
      }
    }
    EXPECT_LE(MostUsedBytes(cluster), kLimitBytes);
  }
  return written;
}

void CrashTwoAndReplaceThem(Scenario& cluster) {
  const std::vector<SimServer*> servers = cluster.servers();
  servers[0]->Crash();
  servers[1]->Crash();
  size_t most = 0;
  const auto run_until = [&](v1::ClusterStatus::State state) {
    cluster.RunUntil(v1::ClusterStatus::State_Name(state), [&] {
      most = std::max(most, MostUsedBytes(cluster));
      return cluster.Status().state() == state;
    });
  };
  run_until(v1::ClusterStatus::RECOVERING);
  run_until(v1::ClusterStatus::DEGRADED);
  cluster.Heal();
  run_until(v1::ClusterStatus::HEALTHY);
  cluster.RunUntilHealthy();
  EXPECT_LE(most, kLimitBytes);
}

TEST(Memory, AFullClusterRecoversFromTwoFailures) {
  Scenario cluster(Limited(Eviction::kNone, /*groups=*/10));
  const Data data = Flood(cluster, "key");
  ASSERT_LT(data.size(), kFloodKeys);
  CrashTwoAndReplaceThem(cluster);
  EXPECT_EQ(cluster.Read(data), data);
}

TEST(Memory, ALargePartitionThatIsAServersOnlyOneLeavesItRoom) {
  constexpr size_t kMaxBytes = 1024 * kKiB;
  Scenario cluster({.groups = 40, .max_bytes = kMaxBytes});
  ASSERT_TRUE(cluster.Configure("moves", "manual").ok());
  Data data;
  const auto put = [&](const std::string& prefix, size_t count) {
    for (size_t i = 0; i < count && !testing::Test::HasFailure(); ++i) {
      const std::string key = absl::StrCat(prefix, i);
      cluster.Put(key, data[key] = ValueOf(key));
    }
  };
  put("{a}", kMaxBytes / 10 / ValueOf("").size());
  cluster.BackupOf("a").Crash();
  cluster.RunUntilState(v1::ClusterStatus::DEGRADED);
  cluster.Heal();
  cluster.RunUntilHealthy();

  const SimServer& replacement = *cluster.servers().back();
  ASSERT_TRUE(replacement.node().state()->view()->primaries.empty());
  ASSERT_TRUE(cluster.MoveRole(cluster.PartitionOf("a"), replacement).ok());
  cluster.RunUntil("it has moved", [&] { return &cluster.PrimaryOf("a") == &replacement; });
  cluster.RunUntilHealthy();
  put("key", 200);
  EXPECT_EQ(cluster.Read(data), data);
}

// In so small a cache, what random eviction keeps differs by a third from seed to seed.
double MeanKeysAfterAFlood(Eviction policy) {
  constexpr int kSeeds = 12;
  SimOptions options = Limited(policy);
  double keys = 0;
  for (options.seed = 1; options.seed <= kSeeds; ++options.seed) {
    Scenario cluster(options);
    Flood(cluster, "key");
    cluster.RunUntilHealthy();
    keys += cluster.Status().keys();
  }
  return keys / kSeeds;
}

TEST(Eviction, WritesGoOnTheCacheStaysFullAndNoVictimComesBack) {
  Scenario plain(Limited(Eviction::kNone));
  const size_t capacity = Flood(plain, "key").size();
  for (const Eviction policy :
       {Eviction::kAllKeysLru, Eviction::kAllKeysLfu, Eviction::kAllKeysRandom}) {
    SCOPED_TRACE(NameOf(policy));
    Scenario cluster(Limited(policy));
    const Data written = Flood(cluster, "key");
    ASSERT_EQ(written.size(), kFloodKeys);
    cluster.RunUntilHealthy();
    if (policy == Eviction::kAllKeysRandom) {
      EXPECT_GT(MeanKeysAfterAFlood(policy), capacity * 0.6);
    } else {
      EXPECT_GT(cluster.Status().keys(), capacity * 0.75);
    }

    ASSERT_TRUE(cluster.Configure("eviction", "noeviction").ok());
    cluster.RunUntilHealthy();
    const Data kept = cluster.Read(written);
    CrashTwoAndReplaceThem(cluster);
    EXPECT_EQ(cluster.Read(written), kept);
  }
}

TEST(Eviction, PrimariesEvictForABackupThatIsShort) {
  Scenario cluster({.groups = 1,
                    .settings = {.failure_timeout = 300ms, .eviction = Eviction::kAllKeysLru},
                    .first_server_max_bytes = 64 * kKiB});
  SimServer& small = cluster.server(ServerId{1});
  small.Pause();  // It comes back as a backup.
  cluster.RunUntil("it is dead", [&] { return !cluster.map().FindServer(small.id())->alive; });
  cluster.Heal();
  cluster.RunUntilHealthy();
  ASSERT_EQ(std::ranges::count(cluster.GroupOf("a").backups, small.id(), &BackupRole::server), 1);
  EXPECT_EQ(Flood(cluster, "key").size(), kFloodKeys);
  EXPECT_LE(small.resources().pool.used_bytes(), 64 * kKiB);
  cluster.RunUntilHealthy();
  EXPECT_GT(cluster.Status().keys(), 200U);
}

TEST(Eviction, VolatilePoliciesFindVictimsBesideALargePartitionWithNoneAndThenRefuse) {
  for (const Eviction policy : {Eviction::kVolatileLru, Eviction::kVolatileTtl,
                                Eviction::kVolatileLfu, Eviction::kVolatileRandom}) {
    Scenario cluster(Limited(policy));
    Data lasting = Flood(cluster, "{large}", 100);
    ASSERT_EQ(lasting.size(), 100U);
    EXPECT_EQ(Flood(cluster, "passing", 2000, 3600s).size(), 2000U);
    lasting.merge(Flood(cluster, "lasting"));
    EXPECT_LT(lasting.size(), kFloodKeys);
    EXPECT_EQ(cluster.Read(lasting), lasting);
  }
}

TEST(Eviction, MakesRoomForALargeValueButNotForOneThatCannotFit) {
  Scenario cluster(Limited(Eviction::kAllKeysLru));
  Flood(cluster, "key");
  cluster.RunUntilHealthy();
  const uint64_t keys = cluster.Status().keys();
  EXPECT_THAT(cluster.Call(PutOf("huge", std::string(kLimitBytes / 2, 'x'))),
              FailsWith(v1::Error::OUT_OF_MEMORY));
  cluster.RunUntilHealthy();
  EXPECT_EQ(cluster.Status().keys(), keys);

  const std::string large(4 * kKiB, 'x');
  cluster.Put("large", large);
  EXPECT_EQ(cluster.Get("large"), large);
}

TEST(Eviction, MakesRoomForTheRolesOfADrainedServer) {
  SimOptions options = Limited(Eviction::kAllKeysLru, /*groups=*/6);
  options.spare_servers = 1;
  Scenario cluster(options);
  Flood(cluster, "key");
  SimServer& leaving = cluster.server(ServerId{1});
  ASSERT_TRUE(cluster.DrainServer(leaving.info().name).ok());
  cluster.RunUntil("it has no roles", [&] {
    CHECK_LE(MostUsedBytes(cluster), kLimitBytes);
    const std::shared_ptr<const View> view = leaving.node().state()->view();
    return view->primaries.empty() && view->assignments.empty();
  });
  EXPECT_EQ(cluster.Status().tolerates(), 2U);
}

TEST(Eviction, AWriteThatMustWaitForRoomSoonLetsItsBatchGo) {
  Scenario cluster(Limited(Eviction::kAllKeysLru));
  Flood(cluster, "key");
  cluster.RunUntilHealthy();
  cluster.BackupOf("{a}large").set_work_stalled(true);  // So it makes no room.
  v1::BatchRequest batch = BatchOf(PutOf("{a}large", std::string(8 * kKiB, 'x')));
  batch.set_skip_recovering(true);
  EXPECT_THAT(cluster.Call(batch, 250ms).results(0).error().message(),
              testing::HasSubstr("memory is being freed"));
}

TEST(Pin, OutlastsOverwritesEvictionAndFailovers) {
  Scenario cluster(Limited(Eviction::kAllKeysRandom));
  const Data data = cluster.Load(400);
  const std::string key = cluster.ColdKey(data);
  EXPECT_FALSE(cluster.Call(PinOf("absent")).pin().found());
  ASSERT_TRUE(cluster.Call(PinOf(key)).pin().found());
  cluster.Put(key, "1");
  cluster.Call(IncrementOf(key));
  cluster.Call(ExpireOf(key, 3600s));

  for (const char* round : {"before", "after"}) {
    Flood(cluster, round);
    EXPECT_FALSE(cluster.IsCold(key));
    cluster.HoldDecodes();
    cluster.FailOver(key);
    const v1::GetResponse got = cluster.Call(GetOf(key)).get();
    EXPECT_TRUE(got.pinned() && got.value() == "2") << round << ": " << got.ShortDebugString();
    cluster.Heal();
    cluster.RunUntilHealthy();
  }

  EXPECT_TRUE(cluster.Call(PinOf(key, /*unpin=*/true)).pin().found());
  // Victims are random, so a key may outlast a few floods.
  for (int flood = 0; flood < 8 && cluster.Get(key); ++flood) {
    Flood(cluster, absl::StrCat("unpinned", flood, ":"));
  }
  EXPECT_EQ(cluster.Get(key), std::nullopt);
}

TEST(Pin, EndsWithTheKey) {
  Scenario cluster;
  v1::Operation put = PutOf("key", "1", 1ms);
  put.mutable_put()->set_pin(true);
  ASSERT_TRUE(cluster.Call(put).put().applied());
  cluster.RunFor(3ms);
  cluster.Put("key", "2");
  EXPECT_FALSE(cluster.Call(GetOf("key")).get().pinned());
}

TEST(Pin, HasALimitThatOverwritesCannotPass) {
  Scenario cluster({.data_shards = 1, .parity_shards = 0, .max_bytes = kLimitBytes});
  const Data data = Flood(cluster, "key", 400);
  size_t pins = 0;
  for (const auto& [key, value] : data) pins += !cluster.Call(PinOf(key)).has_error();
  EXPECT_NEAR(pins * 110.0, kLimitBytes / 4.0, 500);

  const std::string pinned = data.begin()->first;
  const std::string unpinned = data.rbegin()->first;
  EXPECT_THAT(cluster.Call(PutOf(pinned, std::string(300, 'x'))),
              FailsWith(v1::Error::OUT_OF_MEMORY));
  cluster.Put(pinned, std::string(100, 'x'));
  cluster.Put(unpinned, std::string(50, 'x'));
  cluster.Delete(pinned);
  EXPECT_TRUE(cluster.Call(PinOf(unpinned)).pin().found());
}

// A backup of "a" has no memory left, and so has not acknowledged a write.
class ExhaustedBackup : public testing::Test {
 protected:
  ExhaustedBackup() {
    cluster.Put("a", "old");
    ballast = backup.resources().pool.Allocate(kLimitBytes / 128);
    EXPECT_THAT(cluster.Ask(cluster.PrimaryOf("a"), PutOf("a", "new")),
                FailsWith(v1::Error::OUTCOME_UNKNOWN));
  }

  Scenario cluster{Limited(Eviction::kNone, /*groups=*/1)};
  SimServer& backup = cluster.BackupOf("a");
  Blocks ballast;
};

TEST_F(ExhaustedBackup, AcknowledgesOnceItHasMemoryAgain) {
  const uint64_t version = cluster.map().version;
  ballast = {};
  EXPECT_EQ(cluster.Get("a"), "new");
  EXPECT_EQ(cluster.map().version, version);
}

// Its log may be longer than the one that the new primary takes on.
TEST_F(ExhaustedBackup, AcknowledgesNothingOfAnEpochThatHasSentItNothing) {
  ASSERT_EQ(cluster.DrainServer(backup.info().name, /*force=*/true), absl::OkStatus());
  ASSERT_EQ(cluster.Configure("moves", "paused"), absl::OkStatus());
  const PartitionId partition = cluster.PartitionOf("a");
  cluster.network().intercept = [&](internal::PeerMessage& message) {
    for (const internal::LogAck& ack : message.log().acks()) {
      EXPECT_EQ(Epoch{ack.epoch()}, Epoch::kFirst);
    }
    return !message.has_bulk();  // So the takeover never ends.
  };
  cluster.PrimaryOf("a").Crash();
  cluster.RunUntil("it is fenced",
                   [&] { return backup.node().map()->primary(partition).epoch > Epoch::kFirst; });
  ASSERT_TRUE(IsBackup(cluster.GroupOf("a"), backup.id()));
  ASSERT_NE(&cluster.PrimaryOf("a"), &backup);
  ballast = {};
  cluster.RunFor(200ms);
}

TEST(Expiry, FreesColdKeysUnaskedAndOutlastsAFailover) {
  Scenario cluster;
  const Data data = Flood(cluster, "key", 400, 3s);
  cluster.RunUntilHealthy();
  const std::string cold = cluster.ColdKey(data);
  cluster.HoldDecodes();
  cluster.FailOver(cold);
  cluster.RunFor(3s);
  cluster.Heal();
  EXPECT_EQ(cluster.Get(cold), std::nullopt);
  cluster.RunUntilHealthy();
  const v1::ClusterStatus status = cluster.Status();
  EXPECT_EQ(status.keys(), 0U);
  for (const auto& server : status.servers())
    EXPECT_EQ(server.cold_bytes() + server.parity_bytes(), 0U);
}

}  // namespace
}  // namespace thermos
