// Which keys a full cache evicts, and how many. memory_test.cc has the limit itself.
#include <glog/logging.h>

#include <algorithm>
#include <map>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "cacheserver/roles/roles.h"
#include "tests/sim/scenarios/scenario.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {
namespace {

// Five servers that evict, and hold some 4,000 small keys in 60 partitions.
class CacheScenario : public Scenario {
 public:
  static constexpr size_t kMaxBytes = 400 * kKiB;

  explicit CacheScenario(Eviction eviction, uint64_t seed = 1)
      : Scenario(
            {.groups = 20,
             .block_bytes = 512,
             .settings = {.failure_timeout = 300ms, .eviction = eviction, .compression = false},
             .max_bytes = kMaxBytes,
             .seed = seed}) {}

  // The keys expire, so that every policy may take them.
  Data Write(const std::string& prefix, int count, size_t value_bytes = 100, Duration ttl = 3600s) {
    constexpr int kKeysPerBatch = 50;
    Data written;
    v1::BatchRequest batch;
    for (int i = 0; i < count; ++i) {
      const std::string key = absl::StrCat(prefix, i);
      *batch.add_operations() = PutOf(key, written[key] = std::string(value_bytes, 'v'), ttl);
      if (batch.operations_size() < kKeysPerBatch && i + 1 < count) continue;
      const v1::BatchResponse response = Call(std::exchange(batch, {}));
      for (const v1::Result& result : response.results()) {
        EXPECT_FALSE(result.has_error()) << result.ShortDebugString();
      }
      RunFor(5ms);
      CheckLimit();
    }
    return written;
  }

  uint64_t EvictedKeys() {
    uint64_t keys = 0;
    for (SimServer* server : servers()) {
      if (server->node().state() != nullptr) keys += server->resources().evicted_keys;
    }
    return keys;
  }

  Data Fill() {
    Data written;
    while (EvictedKeys() < 500) written.merge(Write(absl::StrCat(written.size(), ":"), 500));
    RunUntilHealthy();
    return written;
  }

  // Servers 1 and 2 are replaced, and their replacements are full of backups.
  Data FillWithTwoServersOfBackups() {
    Data written = Fill();
    CHECK(Configure("moves", "paused").ok());
    server(ServerId{1}).Crash();
    server(ServerId{2}).Crash();
    RunUntilState(v1::ClusterStatus::DEGRADED);
    Heal();
    RunUntilHealthy();
    written.merge(Write("later", 1000));
    return written;
  }

  void CheckLimit() {
    for (SimServer* server : servers()) {
      if (server->node().state() == nullptr) continue;
      CHECK_LE(server->resources().pool.used_bytes(), kMaxBytes);
    }
  }

  void RunUntilSettled() {
    RunFor(1s);
    RunUntil("the roles have moved", [this] {
      CheckLimit();
      return std::ranges::none_of(map().groups,
                                  [](const Group& it) { return it.move.has_value(); }) &&
             Status().settled();
    });
    RunUntilHealthy();
  }
};

TEST(Eviction, LargeNewValuesDisplaceUnreadKeysOfAnyPartition) {
  for (const Eviction policy :
       {Eviction::kAllKeysLru, Eviction::kAllKeysLfu, Eviction::kVolatileLru,
        Eviction::kVolatileLfu, Eviction::kVolatileTtl}) {
    SCOPED_TRACE(NameOf(policy));
    CacheScenario cluster(policy);
    cluster.Fill();
    const Data busy = cluster.Write("busy", 100, 100, 7200s);
    Data large;
    for (int i = 0; i < 10; ++i) {
      EXPECT_EQ(cluster.Read(busy).size(), busy.size());
      large.merge(cluster.Write(absl::StrCat("large", i), 1, 10 * kKiB, 7200s));
    }
    cluster.RunUntilHealthy();
    EXPECT_EQ(cluster.Read(large).size(), large.size());
    EXPECT_EQ(cluster.Read(busy).size(), busy.size());
  }
}

TEST(Eviction, AHashTagInUseDisplacesOlderKeysElsewhere) {
  CacheScenario cluster(Eviction::kAllKeysLru);
  cluster.Fill();
  const Data tagged = cluster.Write("{tag}", 300);
  cluster.RunUntilHealthy();
  EXPECT_EQ(cluster.Read(tagged).size(), tagged.size());
}

TEST(Eviction, AtRandomALargePartitionLosesTheSameShareAsOthers) {
  for (const Eviction policy : {Eviction::kAllKeysRandom, Eviction::kVolatileRandom}) {
    constexpr int kSeeds = 6;
    double difference = 0;
    for (uint64_t seed = 1; seed <= kSeeds; ++seed) {
      CacheScenario cluster(policy, seed);
      const Data tagged = cluster.Write("{tag}", 400);
      const Data others = cluster.Write("other", 1000);
      ASSERT_EQ(cluster.EvictedKeys(), 0U);
      cluster.Write("later", 5000);
      cluster.RunUntilHealthy();
      const auto kept = [&](const Data& data) {
        return 1.0 * cluster.Read(data).size() / data.size();
      };
      EXPECT_LT(kept(others), 0.8);
      difference += (kept(tagged) - kept(others)) / kSeeds;
    }
    EXPECT_NEAR(difference, 0, 0.15) << NameOf(policy);
  }
}

TEST(Eviction, AJoinAndADrainCostAFullCacheFewKeys) {
  for (const Eviction policy : {Eviction::kAllKeysLru, Eviction::kVolatileLfu}) {
    for (const ServerId drained : {ServerId{1}, ServerId{3}, ServerId{5}}) {
      CacheScenario cluster(policy);
      cluster.Fill();
      const uint64_t keys = cluster.Status().keys();
      cluster.Join();
      cluster.RunUntilSettled();
      ASSERT_EQ(cluster.DrainServer(cluster.server(drained).info().name), absl::OkStatus());
      cluster.RunUntilSettled();
      cluster.RunFor(4s);
      EXPECT_FALSE(cluster.server(drained).node().HoldsRoles());
      EXPECT_GT(cluster.Status().keys(), keys * 97 / 100) << NameOf(policy) << Raw(drained);
    }
  }
}

TEST(Eviction, ReplacingTwoServersCostsAFullCacheFewKeys) {
  CacheScenario cluster(Eviction::kAllKeysLru);
  cluster.Fill();
  const uint64_t keys = cluster.Status().keys();
  cluster.server(ServerId{1}).Crash();
  cluster.server(ServerId{2}).Crash();
  cluster.RunUntilState(v1::ClusterStatus::DEGRADED);
  cluster.Heal();
  cluster.RunUntilSettled();
  cluster.RunFor(4s);
  EXPECT_GT(cluster.Status().keys(), keys * 97 / 100);
}

TEST(Eviction, ReplacementsThatHaveOnlyBackupsTakeOverAtTheCostOfFewKeys) {
  CacheScenario cluster(Eviction::kAllKeysLru);
  cluster.Fill();
  const uint64_t keys = cluster.Status().keys();
  ASSERT_EQ(cluster.Configure("moves", "paused"), absl::OkStatus());
  for (const int first : {1, 3}) {
    cluster.server(ServerId(first)).Crash();
    cluster.server(ServerId(first + 1)).Crash();
    cluster.RunUntilState(v1::ClusterStatus::DEGRADED);
    cluster.CheckLimit();
    cluster.Heal();
    cluster.RunUntilHealthy();
  }
  EXPECT_GT(cluster.Status().keys(), keys * 95 / 100);
}

TEST(Eviction, WritesDoNotEmptyThePartitionsThatAreDecodedFirst) {
  for (uint64_t seed = 1; seed <= 4; ++seed) {
    CacheScenario cluster(Eviction::kAllKeysLru, seed);
    const Data before = cluster.Read(cluster.FillWithTwoServersOfBackups());
    cluster.server(ServerId{3}).Crash();
    cluster.server(ServerId{4}).Crash();
    // Lost answers make the decodes take seconds.
    cluster.network().intercept = [count = 0](const internal::PeerMessage& message) mutable {
      return !message.bulk().has_blocks() || ++count % 4 != 0;
    };
    cluster.RunFor(500ms);
    for (int i = 0; cluster.Status().state() != v1::ClusterStatus::DEGRADED; ++i) {
      cluster.Write(absl::StrCat("meanwhile", i), 1);
    }

    std::map<PartitionId, int> had;
    std::map<PartitionId, int> has;
    for (const auto& [key, value] : before) ++had[cluster.PartitionOf(key)];
    for (const auto& [key, value] : cluster.Read(before)) ++has[cluster.PartitionOf(key)];
    for (const auto& [partition, keys] : had) {
      EXPECT_GT(has[partition], keys / 2) << "seed " << seed << ", partition " << Raw(partition);
    }
  }
}

TEST(Eviction, ADecodeThatIsStuckHoldsUpNoOtherThoughWritesTakeAllRoom) {
  CacheScenario cluster(Eviction::kAllKeysLru);
  cluster.Fill();
  cluster.server(ServerId{3}).Crash();
  cluster.server(ServerId{4}).Crash();
  // Each server's first decode never gets one of its blocks, and the others get none at first.
  std::map<uint64_t, uint32_t> stuck;
  bool others_wait = true;
  cluster.network().intercept = [&](internal::PeerMessage& message) {
    if (!message.bulk().has_blocks()) return true;
    const uint32_t partition = message.bulk().partition();
    if (stuck.try_emplace(message.to(), partition).first->second != partition) return !others_wait;
    message.mutable_bulk()->mutable_blocks()->mutable_blocks(0)->clear();
    return true;
  };
  const auto decoding = [&] {
    size_t count = 0;
    for (const Group& group : cluster.map().groups)
      count += std::ranges::count_if(group.primaries, &PrimaryRole::decoding);
    return count;
  };
  cluster.RunFor(500ms);
  for (int i = 0; i < 1500 && (others_wait || decoding() > stuck.size()); ++i) {
    others_wait = i < 300;
    cluster.Write(absl::StrCat("meanwhile", i), 10);
  }
  EXPECT_GT(decoding(), 0U);
  EXPECT_LE(decoding(), stuck.size());
}

TEST(Eviction, ADecodeThatIsStuckKeepsNoOtherGroupFromBeingFilled) {
  CacheScenario cluster(Eviction::kAllKeysLru);
  cluster.Join();
  cluster.RunUntilSettled();
  cluster.Fill();
  const PartitionId stuck = cluster.PartitionOf("a");
  cluster.network().intercept = [stuck](internal::PeerMessage& message) {
    if (message.bulk().has_blocks() && PartitionId{message.bulk().partition()} == stuck) {
      for (std::string& block : *message.mutable_bulk()->mutable_blocks()->mutable_blocks())
        block.clear();
    }
    return true;
  };
  cluster.PrimaryOf("a").Crash();
  cluster.RunFor(500ms);
  const auto lacks_backup = [](const Group& group) {
    return !std::ranges::all_of(group.backups, &BackupRole::complete) || IsDecoding(group);
  };
  for (int i = 0; i < 1500 && std::ranges::count_if(cluster.map().groups, lacks_backup) > 1; ++i) {
    cluster.Write(absl::StrCat("meanwhile", i), 5);
  }
  EXPECT_TRUE(cluster.map().primary(stuck).decoding);
  EXPECT_EQ(std::ranges::count_if(cluster.map().groups, lacks_backup), 1);
}

TEST(Eviction, APartitionThatHasMovedIsNotTakenForTheOldest) {
  CacheScenario cluster(Eviction::kAllKeysLru);
  cluster.Fill();
  const Data tagged = cluster.Write("{tag}", 100);
  ASSERT_EQ(cluster.MoveRole(cluster.PartitionOf("tag"), cluster.BackupOf("tag")),
            absl::OkStatus());
  cluster.RunUntilSettled();
  cluster.Write("later", 1000);
  EXPECT_GT(cluster.Read(tagged).size(), 90U);
}

TEST(Eviction, OthersGiveWhenThePartitionWithTheOldestKeysCannot) {
  CacheScenario cluster(Eviction::kAllKeysLru);
  cluster.Write("{stuck}", 300);
  cluster.RunFor(2s);
  // Its backups keep the profile that they have, and their orders come to nothing.
  const PartitionId stuck = cluster.PartitionOf("stuck");
  cluster.network().intercept = [stuck](internal::PeerMessage& message) {
    if (!message.has_leases()) return true;
    internal::EvictionNews& news = *message.mutable_memory()->mutable_eviction();
    for (auto& size : *news.mutable_sizes()) {
      if (PartitionId{size.partition()} == stuck) size.set_bytes(UINT64_MAX);
    }
    for (auto& profile : *news.mutable_profiles()) {
      if (PartitionId{profile.partition()} == stuck) profile.set_partition(UINT32_MAX);
    }
    return true;
  };
  cluster.Write("key", 10'000);
  EXPECT_GT(cluster.EvictedKeys(), 2000U);
}

TEST(Eviction, AFullCacheRecoversFromTwoFailuresInTheMiddleOfMoves) {
  CacheScenario cluster(Eviction::kAllKeysLru);
  cluster.Fill();
  const Data recent = cluster.Write("recent", 200);
  for (const char* key : {"a", "b", "c", "d", "e", "f"}) {
    cluster.MoveRole(cluster.PartitionOf(key), cluster.BackupOf(key)).IgnoreError();
  }
  cluster.RunUntil("a hand-over begins", [&] {
    return std::ranges::any_of(cluster.map().groups,
                               [](const Group& it) { return it.move && it.move->handing_over; });
  });
  cluster.server(ServerId{1}).Crash();
  cluster.server(ServerId{2}).Crash();
  cluster.RunUntil("it has recovered", [&] {
    cluster.CheckLimit();
    return cluster.Status().state() == v1::ClusterStatus::DEGRADED;
  });
  cluster.Heal();
  cluster.RunUntilSettled();
  EXPECT_GT(cluster.Read(recent).size(), 180U);
}

}  // namespace
}  // namespace thermos
