// More goes wrong than the cluster tolerates.
#include <algorithm>

#include "master/placement/roles.h"
#include "tests/sim/cluster/damage.h"
#include "tests/sim/scenarios/scenario.h"

namespace thermos {
namespace {

using Loss = v1::AcceptLossResponse::Loss;

// One group of 3+2. Its roles are numbered from 0, primaries first.
class Disaster : public testing::Test {
 protected:
  Disaster() {
    for (const auto& [key, value] : data) {
      if (!cluster.IsCold(key)) hot[key] = value;
    }
  }

  void CrashAndReplace(std::initializer_list<size_t> roles) {
    for (const size_t role : roles) cluster.server(holders[role]).Crash();
    cluster.RunUntilState(v1::ClusterStatus::UNAVAILABLE);
    cluster.Heal();
    cluster.RunFor(2s);
  }

  // What is left has no wrong value, and stays through a further failure.
  Data Survivors() {
    cluster.RunUntilHealthy();
    Data left = cluster.Read(data);
    EXPECT_TRUE(std::ranges::includes(data, left));
    cluster.PrimaryOf(key).Crash();
    EXPECT_EQ(cluster.Read(data), left);
    return left;
  }

  Data KeysOf(uint32_t partition) {
    Data part = data;
    std::erase_if(
        part, [&](const auto& each) { return Raw(cluster.PartitionOf(each.first)) != partition; });
    return part;
  }

  Scenario cluster{{.groups = 1}};
  const Data data = cluster.Load();
  const std::string key = cluster.ColdKey(data);
  const std::vector<ServerId> holders = Holders(cluster.map().groups[0]);
  Data hot;
};

TEST_F(Disaster, GroupResumesIfItsServersWereOnlyCutOff) {
  for (const size_t role : {0, 1, 3}) cluster.Isolate(cluster.server(holders[role]));
  cluster.RunUntilState(v1::ClusterStatus::UNAVAILABLE);
  EXPECT_TRUE(cluster.Call(GetOf(key), 2s).has_error());
  cluster.Heal();
  EXPECT_EQ(Survivors(), data);
}

TEST_F(Disaster, LostDataIsNotServedAsEmptyUntilTheLossIsAccepted) {
  CrashAndReplace({0, 1, 3});
  EXPECT_THAT(cluster.Call(GetOf(key), 2s), FailsWith(v1::Error::CLUSTER_DOWN));
  const v1::AcceptLossResponse response = cluster.AcceptLoss();
  EXPECT_EQ(response.losses_size(), 2);
  EXPECT_THAT(response.losses(), testing::Each(testing::Property(&Loss::extent, Loss::COLD_KEYS)));

  const Data left = Survivors();
  EXPECT_TRUE(std::ranges::includes(left, hot)) << "one backup has the hot keys of both";
  EXPECT_TRUE(std::ranges::includes(left, KeysOf(2)));
  EXPECT_LT(left.size(), data.size());
}

TEST_F(Disaster, HotKeysOutliveEveryPrimary) {
  CrashAndReplace({0, 1, 2});
  EXPECT_EQ(cluster.AcceptLoss().losses_size(), 3);
  EXPECT_TRUE(std::ranges::includes(Survivors(), hot));
}

TEST_F(Disaster, WithoutBackupsOnlyTheLostPartitionIsEmptied) {
  CrashAndReplace({0, 3, 4});
  EXPECT_THAT(cluster.AcceptLoss().losses(),
              testing::ElementsAre(testing::Property(&Loss::extent, Loss::ALL_KEYS)));
  Data others = KeysOf(1);
  others.merge(KeysOf(2));
  EXPECT_EQ(Survivors(), others);
}

TEST_F(Disaster, PolicyAcceptsTheLossAfterItsDelay) {
  ASSERT_EQ(cluster.Configure("accept_loss_after", "4s"), absl::OkStatus());
  CrashAndReplace({0, 1, 3});
  EXPECT_EQ(cluster.Status().state(), v1::ClusterStatus::UNAVAILABLE);
  EXPECT_TRUE(std::ranges::includes(Survivors(), hot));
}

TEST_F(Disaster, BlocksThatAlwaysFailTheirChecksumsAreReportedAndNeverServed) {
  cluster.network().intercept = [](internal::PeerMessage& message) {
    if (message.has_bulk()) DamageFetchedBlocks(*message.mutable_bulk());
    return true;
  };
  cluster.FailOver(key);
  cluster.RunUntilState(v1::ClusterStatus::UNAVAILABLE);
  EXPECT_TRUE(cluster.Call(GetOf(key), 1s).has_error());
  EXPECT_THAT(cluster.AcceptLoss().losses(),
              testing::ElementsAre(testing::Property(&Loss::extent, Loss::COLD_KEYS)));
  cluster.RunUntilState(v1::ClusterStatus::DEGRADED);
  cluster.Heal();
  const Data left = Survivors();
  EXPECT_TRUE(std::ranges::includes(left, hot));
  EXPECT_LT(left.size(), data.size());
}

TEST(Loss, OneServerWithoutBackupsStartsEmptyOnlyWhenThatIsAccepted) {
  Scenario cluster({.data_shards = 1, .parity_shards = 0});
  cluster.Put("a", "1");
  cluster.PrimaryOf("a").Crash();
  cluster.Heal();
  EXPECT_THAT(cluster.Call(GetOf("a"), 2s), FailsWith(v1::Error::CLUSTER_DOWN));
  cluster.AcceptLoss();
  EXPECT_EQ(cluster.Get("a"), std::nullopt);
  cluster.RunUntilHealthy();
}

}  // namespace
}  // namespace thermos
