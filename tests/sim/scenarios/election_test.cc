// Several masters on etcd.
#include "master/state/migration.h"
#include "tests/sim/scenarios/scenario.h"

namespace thermos {
namespace {

using LinkState = SimEtcdLink::State;
using testing::HasSubstr;

SimMaster& RunUntilReplaced(Scenario& cluster) {
  const SimMaster* const old = &cluster.master();
  cluster.RunUntil("another master leads", [&] { return &cluster.master() != old; });
  return cluster.master();
}

TEST(Masters, TheNextLeaderChangesNoRoleAndHandlesAFailure) {
  Scenario cluster({.masters = 3});
  const Data data = cluster.Load();
  const ClusterMap before = cluster.map();
  cluster.master().Crash();
  RunUntilReplaced(cluster);
  cluster.RunFor(1s);
  EXPECT_EQ(cluster.map(), before);
  cluster.PrimaryOf("a").Crash();
  EXPECT_EQ(cluster.Read(data), data);
}

TEST(Masters, ADeposedLeaderThatDoesNotKnowItStoresNothing) {
  Scenario cluster({.masters = 2});
  SimMaster& old = cluster.master();
  old.Pause();
  RunUntilReplaced(cluster);
  const ClusterMap before = cluster.map();
  v1::SetConfigRequest request;
  (*request.mutable_settings())["sync"] = "full";
  EXPECT_THAT(old.controller().SetConfig(request).status().ToString(),
              HasSubstr("no longer leads"));
  EXPECT_EQ(cluster.map(), before);
}

TEST(Masters, AMapThatWasStoredUnawaresIsNeverReplacedUnderItsVersion) {
  Scenario cluster({.masters = 2});
  const uint64_t version = cluster.map().version;
  cluster.disk().failing = true;
  while (cluster.map().version == version) {
    EXPECT_FALSE(cluster.Configure("sync", "full").ok());
    cluster.RunFor(Election::kStepInterval);
  }
  const ClusterMap stored = cluster.map();
  cluster.disk().failing = false;
  cluster.RunFor(1s);
  cluster.RunUntilHealthy();
  EXPECT_EQ(cluster.map(), stored);
  EXPECT_EQ(*cluster.PrimaryOf("a").node().map(), stored);
}

TEST(Masters, WithEtcdDownAPrimaryWithoutBackupsServesForTheGrace) {
  Scenario cluster({.data_shards = 1, .parity_shards = 0, .masters = 2});
  cluster.Put("a", "1");
  cluster.etcd().set_down(true);
  cluster.RunFor(SimMaster::kGrace * 3 / 4);
  EXPECT_EQ(cluster.Ask(cluster.PrimaryOf("a"), GetOf("a")).get().value(), "1");
  cluster.RunFor(SimMaster::kGrace / 2);
  EXPECT_THAT(cluster.Ask(cluster.PrimaryOf("a"), GetOf("a")), FailsWith(v1::Error::TRY_LATER));
  cluster.etcd().set_down(false);
  EXPECT_EQ(cluster.Get("a"), "1");
}

TEST(Masters, APartitionIsNotGivenAwayWhileADeposedLeaderGrantsItsLease) {
  Scenario cluster({.data_shards = 1,
                    .parity_shards = 0,
                    .spare_servers = 1,
                    .masters = 3,
                    .settings = {.failure_timeout = 200ms, .accept_loss_after = 1ms}});
  cluster.Put("a", "1");
  SimServer& primary = cluster.PrimaryOf("a");
  cluster.Isolate(primary);
  cluster.network().Mend(primary, cluster.master());
  cluster.network().Mend(cluster.master(), primary);
  cluster.master().etcd_link().state = LinkState::kCut;
  // The wait outlasts the first successor.
  RunUntilReplaced(cluster).Resign();
  cluster.master().Crash();
  RunUntilReplaced(cluster);
  cluster.RunUntil("the group stops", [&] { return cluster.GroupOf("a").stopped; });
  EXPECT_EQ(cluster.Ask(primary, GetOf("a")).get().value(), "1");

  cluster.RunUntil("the loss is accepted", [&] { return &cluster.PrimaryOf("a") != &primary; });
  EXPECT_THAT(cluster.Ask(primary, GetOf("a")), FailsWith(v1::Error::TRY_LATER));
}

TEST(Masters, ALeaderThatResignsLeavesNothingToWaitFor) {
  Scenario cluster({.data_shards = 1, .parity_shards = 0, .spare_servers = 1, .masters = 2});
  cluster.master().Resign();
  cluster.master().Crash();
  cluster.RunFor(2 * Election::kStepInterval);
  ASSERT_TRUE(cluster.master().leads());
  cluster.PrimaryOf("a").Crash();
  cluster.RunUntil("the group stops", [&] { return cluster.GroupOf("a").stopped; });
  EXPECT_THAT(cluster.AcceptLoss().losses(), testing::Not(testing::IsEmpty()));
}

TEST(Masters, ADeposedLeaderDoesNotSendALeavingServerAway) {
  Scenario cluster({.spare_servers = 1, .masters = 2});
  cluster.master().etcd_link().state = LinkState::kCut;
  SimServer& leaving = cluster.PrimaryOf("a");
  leaving.node().Leave();
  cluster.RunUntil("it may go", [&] { return leaving.node().MayGo(); });
  EXPECT_NE(&cluster.PrimaryOf("a"), &leaving);
}

TEST(Masters, AFileMovesOnlyToAnEtcdThatAnswersAndHasNoOtherCluster) {
  Scenario cluster({.masters = 1});
  SimEtcdLink link(cluster.world(), cluster.etcd());
  const EtcdStore etcd_store(link, SimEtcd::kPrefix);
  SimDisk file(cluster.world());
  file.map = cluster.map();
  file.map->in_etcd = false;
  file.map->cluster_id = ClusterId{77};
  const ClusterMap before = *file.map;
  EXPECT_THAT(MoveMapToEtcd(file, {}, etcd_store).status().ToString(), HasSubstr("--etcd_prefix"));
  link.state = LinkState::kCut;
  EXPECT_TRUE(absl::IsUnavailable(MoveMapToEtcd(file, {}, etcd_store).status()));
  EXPECT_EQ(file.map, before);
}

}  // namespace
}  // namespace thermos
