// Servers crash, and their keys come back.

#include <ranges>

#include "absl/strings/str_cat.h"
#include "cacheserver/roles/roles.h"
#include "common/kv/operation.h"
#include "master/placement/roles.h"
#include "tests/sim/cluster/damage.h"
#include "tests/sim/scenarios/scenario.h"

namespace thermos {
namespace {

class EveryShape : public testing::TestWithParam<std::pair<int, int>> {};

INSTANTIATE_TEST_SUITE_P(Recovery, EveryShape,
                         testing::Values(std::pair(1, 1), std::pair(1, 3), std::pair(2, 1),
                                         std::pair(3, 2), std::pair(4, 3), std::pair(12, 3)));

TEST_P(EveryShape, AllKeysAreBackAfterUpToMCrashes) {
  const auto [k, m] = GetParam();
  Scenario cluster({.data_shards = k, .parity_shards = m, .groups = 1});
  const Data data = cluster.Load(40 * k);
  for (int crashes = 1; crashes <= m; ++crashes) {
    const std::vector<ServerId> holders = Holders(cluster.map().groups[0]);  // Primaries first.
    for (int i = 0; i < crashes; ++i) cluster.server(holders[i]).Crash();
    EXPECT_EQ(cluster.Read(data), data);
    cluster.Heal();
    cluster.RunUntilHealthy();
  }
}

TEST(Recovery, PrimaryAndBackupDieTogether) {
  Scenario cluster;
  const Data data = cluster.Load();
  cluster.BackupOf("a").Crash();
  cluster.PrimaryOf("a").Crash();
  EXPECT_EQ(cluster.Read(data), data);
}

TEST(Recovery, ServerThatIsBackEmptyBeforeTheTimeoutLosesNothing) {
  Scenario cluster;
  const Data data = cluster.Load();
  SimServer& server = cluster.PrimaryOf("a");
  server.Crash();
  cluster.Restart(server);
  EXPECT_EQ(cluster.Read(data), data);
  cluster.RunUntilHealthy();
}

TEST(Recovery, EveryServerRestartsInTurnAtANewAddress) {
  Scenario cluster;
  const Data data = cluster.Load();
  for (SimServer* server : cluster.servers()) {
    server->Crash();
    cluster.Restart(*server, /*new_address=*/true);
    cluster.RunUntilHealthy();
  }
  EXPECT_EQ(cluster.Read(data), data);
}

TEST(Recovery, DeletedAndExpiredColdKeysStayGone) {
  Scenario cluster;
  cluster.Put("{a}deleted", "1");
  cluster.Put("{a}expired", "2", 5s);
  for (int i = 0; !cluster.IsCold("{a}deleted") || !cluster.IsCold("{a}expired"); ++i) {
    ASSERT_LT(i, 1000);
    cluster.Put(absl::StrCat("{a}", i), "to crowd them out");
  }
  cluster.Delete("{a}deleted");
  cluster.RunFor(5s);
  cluster.PrimaryOf("a").Crash();
  EXPECT_EQ(cluster.Get("{a}deleted"), std::nullopt);
  EXPECT_EQ(cluster.Get("{a}expired"), std::nullopt);
}

TEST(Recovery, ColdKeyIsNeverAFalseMiss) {
  Scenario cluster;
  const Data data = cluster.Load();
  const std::string cold = cluster.ColdKey(data);
  const std::string hot = cluster.HotKey(data);
  cluster.HoldDecodes();
  cluster.FailOver(cold);

  EXPECT_EQ(cluster.Get(hot), data.at(hot));
  for (const v1::Operation& operation :
       {GetOf(cold), DeleteOf(cold), IncrementOf(cold), DeleteOf(hot)}) {
    EXPECT_THAT(cluster.Call(operation, 1s), FailsWith(v1::Error::TRY_LATER));
  }
  cluster.Heal();
  EXPECT_EQ(cluster.Read(data), data);
}

TEST(Recovery, ServerKnowsWhileItServesADecode) {
  Scenario cluster;
  const std::string key = cluster.ColdKey(cluster.Load());
  cluster.HoldDecodes();
  EXPECT_FALSE(cluster.PrimaryOf(key).node().ServesDecode());
  cluster.FailOver(key);
  const Node& successor = cluster.PrimaryOf(key).node();
  EXPECT_TRUE(successor.ServesDecode());
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_FALSE(successor.ServesDecode());
}

TEST(Recovery, OverwriteDuringADecodeHidesTheColdCopyForGood) {
  Scenario cluster;
  const std::string key = cluster.ColdKey(cluster.Load());
  cluster.HoldDecodes();
  cluster.FailOver(key);
  cluster.Put(key, "new");
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_EQ(cluster.Get(key), "new");

  cluster.Delete(key);
  cluster.FailOver(key);
  EXPECT_EQ(cluster.Get(key), std::nullopt);
}

TEST(Recovery, SuccessorDiesDuringItsDecode) {
  Scenario cluster;
  Data data = cluster.Load();
  const std::string key = cluster.ColdKey(data);
  cluster.HoldDecodes();
  cluster.FailOver(key);
  cluster.Put(key, data[key] = "new");
  cluster.FailOver(key);
  cluster.Heal();
  EXPECT_EQ(cluster.Read(data), data);
  cluster.RunUntilHealthy();
}

TEST(Recovery, AnotherMemberDiesDuringADecode) {
  Scenario cluster;
  const Data data = cluster.Load();
  const std::string first = cluster.ColdKey(data, PartitionId{0});
  const std::string second = cluster.ColdKey(data, PartitionId{1});
  cluster.HoldDecodes();
  cluster.FailOver(first);
  cluster.FailOver(second);
  cluster.Heal();
  EXPECT_EQ(cluster.Read(data), data);
  cluster.RunUntilHealthy();
}

TEST(Recovery, DecodeUsesParitiesThatListDifferentBlocks) {
  Scenario cluster({.groups = 1});
  const Data all = cluster.Load();
  Data data = all;
  const auto in_third = [&](const auto& each) {
    return cluster.PartitionOf(each.first) == PartitionId{2};
  };
  std::erase_if(data, in_third);
  for (const auto& [key, value] : all | std::views::filter(in_third)) cluster.Delete(key);
  cluster.RunUntilHealthy();

  // The third member seals new blocks, and only one backup hears of them.
  cluster.WithholdLogFrom(cluster.BackupOf("a"));
  for (const auto& [key, value] : all | std::views::filter(in_third)) {
    EXPECT_THAT(cluster.Ask(cluster.PrimaryOf(key), PutOf(key, value), 0us),
                FailsWith(v1::Error::OUTCOME_UNKNOWN));
  }
  cluster.RunFor(100ms);
  const std::string second = cluster.ColdKey(data, PartitionId{1});
  cluster.PrimaryOf(cluster.ColdKey(data)).Crash();
  cluster.PrimaryOf(second).Crash();
  EXPECT_EQ(cluster.Read(data), data);
}

TEST(Recovery, DamagedBlocksAreReplacedByOtherParity) {
  Scenario cluster({.groups = 1});
  const Data data = cluster.Load();
  int damaged = 0;
  cluster.network().intercept = [&](internal::PeerMessage& message) {
    if (message.bulk().blocks().member() == 1)
      damaged += DamageFetchedBlocks(*message.mutable_bulk());
    return true;
  };
  cluster.PrimaryOf(cluster.ColdKey(data)).Crash();
  EXPECT_EQ(cluster.Read(data), data);
  EXPECT_GT(damaged, 0);
}

TEST(Recovery, ParityThatIsDamagedOnceIsFetchedAgain) {
  Scenario cluster({.groups = 1});
  const Data data = cluster.Load();
  bool damaged = false;
  cluster.network().intercept = [&](internal::PeerMessage& message) {
    if (!damaged && message.bulk().has_parities())
      damaged = DamageFetchedBlocks(*message.mutable_bulk());
    return true;
  };
  const std::string second = cluster.ColdKey(data, PartitionId{1});
  cluster.PrimaryOf(cluster.ColdKey(data)).Crash();
  cluster.PrimaryOf(second).Crash();
  EXPECT_EQ(cluster.Read(data), data);
  EXPECT_TRUE(damaged);
}

TEST(Recovery, ParityShrinksWithTheData) {
  Scenario cluster({.groups = 1});
  const auto parity_bytes = [&cluster] {
    return cluster.BackupOf("a").roles(GroupId{0})->FindBackup(GroupId{0})->parity().bytes();
  };
  const Data data = cluster.Load(600);
  const size_t before = parity_bytes();
  Data kept;
  int count = 0;
  for (const auto& [key, value] : data) {
    ++count % 10 == 0 ? void(kept[key] = value) : cluster.Delete(key);
  }
  cluster.RunUntilHealthy();
  EXPECT_LT(parity_bytes(), before / 4);
  cluster.PrimaryOf("a").Crash();
  EXPECT_EQ(cluster.Read(data), kept);
}

TEST(Recovery, ScanReturnsEachKeyOnceAcrossFailovers) {
  Scenario cluster;
  Data unseen = cluster.Load(400);
  v1::Operation scan;
  scan.mutable_scan()->set_limit(10);
  scan.mutable_scan()->set_prefix("key");
  int pages = 0;
  do {
    const v1::Result page = cluster.Call(scan);
    ASSERT_TRUE(page.has_scan()) << page.ShortDebugString();
    for (const v1::ScanResponse::Entry& entry : page.scan().entries()) {
      EXPECT_EQ(entry.value(), unseen[entry.key()]) << entry.key();
      unseen.erase(entry.key());
    }
    scan.mutable_scan()->set_cursor(page.scan().next_cursor());
    cluster.Put(absl::StrCat("other", pages), "so that the index changes");
    ++pages;
    if (pages == 2 || pages == 9) {
      const PartitionId partition = cluster.map().PartitionOf(SlotOf(scan));
      cluster.server(cluster.map().primary(partition).server).Crash();
      cluster.RunFor(50ms);
      cluster.Heal();
      cluster.RunUntilHealthy();
    }
  } while (scan.scan().cursor() != 0);
  EXPECT_GT(pages, 9);
  EXPECT_THAT(unseen, testing::IsEmpty());
}

}  // namespace
}  // namespace thermos
