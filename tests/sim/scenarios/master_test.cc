// The master fails, and the servers carry on.
#include "common/map/map_codec.h"
#include "tests/sim/scenarios/scenario.h"

namespace thermos {
namespace {

class MasterFailure : public testing::Test {
 protected:
  void ExpectNothingChangedAndFailoverWorks() {
    cluster.RunUntilHealthy();
    cluster.RunFor(1s);
    EXPECT_EQ(cluster.map().groups, before.groups);
    EXPECT_EQ(cluster.map().cluster_id, before.cluster_id);
    cluster.PrimaryOf("a").Crash();
    EXPECT_EQ(cluster.Read(data), data);
  }

  Scenario cluster;
  Data data = cluster.Load();
  const ClusterMap before = cluster.map();
};

TEST_F(MasterFailure, ClusterServesWhileItIsDownAndItPicksUpWhereItWas) {
  cluster.master().Crash();
  cluster.RunFor(3s);
  cluster.Put("a", data["a"] = "1");
  EXPECT_EQ(cluster.Read(data), data);
  cluster.StartMaster();
  ExpectNothingChangedAndFailoverWorks();
}

TEST_F(MasterFailure, AfterAPauseItDeclaresNobodyDead) {
  cluster.master().Pause();
  cluster.RunFor(3s);
  cluster.master().Resume();
  ExpectNothingChangedAndFailoverWorks();
}

TEST_F(MasterFailure, WithoutItsStateItAdoptsTheServersMap) {
  cluster.master().Crash();
  cluster.disk().map.reset();
  cluster.StartMaster();
  ExpectNothingChangedAndFailoverWorks();
}

TEST_F(MasterFailure, CrashWhileItIsDownIsMendedWhenItIsBack) {
  cluster.master().Crash();
  cluster.PrimaryOf("a").Crash();
  cluster.RunFor(1s);
  cluster.StartMaster();
  EXPECT_EQ(cluster.Read(data), data);
}

TEST_F(MasterFailure, NothingFailsOverUntilTheMapCanBeStored) {
  cluster.disk().failing = true;
  cluster.PrimaryOf("a").Crash();
  EXPECT_THAT(cluster.Call(GetOf("a"), 2s), FailsWith(v1::Error::TRY_LATER));
  for (const SimServer* server : cluster.servers()) EXPECT_EQ(*server->node().map(), before);
  cluster.disk().failing = false;
  EXPECT_EQ(cluster.Read(data), data);
}

TEST(Membership, PrimaryWithoutBackupsNeedsTheMastersLease) {
  Scenario cluster({.data_shards = 1, .parity_shards = 0});
  const Data data = cluster.Load();
  cluster.master().Crash();
  cluster.RunFor(1s);
  EXPECT_THAT(cluster.Call(GetOf("a"), 1s), FailsWith(v1::Error::TRY_LATER));
  cluster.StartMaster();
  EXPECT_EQ(cluster.Read(data), data);
}

TEST(Membership, PrimaryGivesUpAnEpochThatAnAdoptedMapGivesToAnother) {
  Scenario cluster({.data_shards = 1, .parity_shards = 1, .groups = 1});
  cluster.Put("a", "old");
  const ClusterMap outdated = cluster.map();
  cluster.FailOver("a");
  SimServer& forgotten = cluster.PrimaryOf("a");
  forgotten.Pause();
  cluster.master().Crash();
  cluster.disk().map = outdated;
  cluster.StartMaster();
  const SimServer& successor = cluster.Join();
  cluster.RunFor(2s);
  cluster.AcceptLoss();
  cluster.RunUntil("it has a primary", [&] { return &cluster.PrimaryOf("a") == &successor; });
  ASSERT_EQ(cluster.GroupOf("a").primaries[0].epoch,
            forgotten.node().map()->groups[0].primaries[0].epoch);
  forgotten.Resume();
  cluster.RunFor(2s);
  EXPECT_THAT(cluster.Ask(forgotten, GetOf("a")), FailsWith(v1::Error::MOVED));
}

TEST(Membership, ServerOfAnotherClusterAtADeadServersAddressIsRefused) {
  Scenario cluster;
  Data data = cluster.Load();
  SimServer& dead = cluster.PrimaryOf("a");
  dead.Crash();
  SimServer& stranger = cluster.Restart(dead);
  const ClusterMap theirs{.cluster_id = ClusterId{77},
                          .version = 1000,
                          .servers = {stranger.info()},
                          .groups = {{.primaries = {{.server = stranger.id()}}}}};
  internal::Directive directive;
  *directive.mutable_map() = ToProto(theirs);
  ASSERT_EQ(stranger.node().OnDirective(directive), absl::OkStatus());

  cluster.RunFor(50ms);
  cluster.Put("a", data["a"] = "1");
  EXPECT_EQ(cluster.Read(data), data);
  cluster.RunFor(2s);
  EXPECT_EQ(stranger.standing().code(), absl::StatusCode::kFailedPrecondition);
  EXPECT_EQ(cluster.map().FindServer(stranger.id()), nullptr);
  EXPECT_EQ(*stranger.node().map(), theirs);
}

}  // namespace
}  // namespace thermos
