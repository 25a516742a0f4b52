// Roles move by plan, and things go wrong meanwhile.
#include "cacheserver/roles/roles.h"
#include "tests/sim/scenarios/scenario.h"

namespace thermos {
namespace {

size_t MemoryOf(SimServer& server) { return server.resources().pool.used_bytes(); }

// One group, and a server outside it to which the partition of "a" is about to move.
class Moving : public testing::Test {
 protected:
  Moving() {
    cluster.RunUntilHealthy();
    EXPECT_EQ(cluster.MoveRole(cluster.PartitionOf("a"), heir), absl::OkStatus());
  }

  void RunUntilHandingOver() {
    cluster.RunUntil("the old primary is told to stop", [this] {
      const std::optional<Move>& move = source.roles(GroupId{0})->view().map->groups[0].move;
      return move && move->handing_over;
    });
  }

  Scenario cluster{{.groups = 1}};
  Data data = cluster.Load(400);
  SimServer& source = cluster.PrimaryOf("a");
  SimServer& heir = cluster.Join();
};

TEST_F(Moving, TheHeirHasEverythingAndTheSourceKeepsNothing) {
  while (&cluster.PrimaryOf("a") != &heir) {
    cluster.Put("a", data["a"] += "x");
    ASSERT_EQ(cluster.Status().tolerates(), 2);
  }
  cluster.HoldDecodes();
  EXPECT_EQ(cluster.Read(data), data);
  cluster.RunUntilHealthy();
  EXPECT_EQ(MemoryOf(source), 0);
}

TEST_F(Moving, TheSourceDiesHalfWay) {
  cluster.RunUntilHalfFilled();
  source.Crash();
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_EQ(&cluster.PrimaryOf("a"), &heir);
  EXPECT_EQ(cluster.Read(data), data);
}

TEST_F(Moving, AHalfFilledHeirFreesItsCopyWhenTheMoveIsCancelled) {
  cluster.RunUntilHalfFilled();
  EXPECT_GT(MemoryOf(heir), 0);
  ASSERT_EQ(cluster.DrainServer(heir.info().name), absl::OkStatus());
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_EQ(&cluster.PrimaryOf("a"), &source);
  EXPECT_EQ(MemoryOf(heir), 0);
}

TEST_F(Moving, TheSourceServesAgainWhenTheHeirIsLostInTheHandOver) {
  RunUntilHandingOver();
  cluster.disk().failing = true;
  heir.Crash();
  EXPECT_THAT(cluster.Ask(source, GetOf("a")), FailsWith(v1::Error::TRY_LATER));
  cluster.RunFor(1s);
  cluster.disk().failing = false;
  EXPECT_EQ(cluster.Read(data), data);
  EXPECT_EQ(&cluster.PrimaryOf("a"), &source);
}

TEST_F(Moving, ANewMasterEndsTheHandOverOfTheOld) {
  RunUntilHandingOver();
  cluster.master().Crash();
  cluster.RunFor(1s);
  cluster.StartMaster();
  cluster.RunUntilHealthy();
  EXPECT_EQ(&cluster.PrimaryOf("a"), &heir);
  EXPECT_EQ(cluster.Read(data), data);
}

TEST(Swap, BothServersCanStandInAfterwards) {
  Scenario cluster({.groups = 1});
  const Data data = cluster.Load(400);
  SimServer& old_primary = cluster.PrimaryOf("a");
  SimServer& old_backup = cluster.BackupOf("a", 0);
  ASSERT_EQ(cluster.MoveRole(cluster.PartitionOf("a"), old_backup), absl::OkStatus());
  cluster.RunUntilHealthy();
  EXPECT_EQ(&cluster.PrimaryOf("a"), &old_backup);
  EXPECT_EQ(&cluster.BackupOf("a", 0), &old_primary);

  old_backup.Crash();
  cluster.BackupOf("a", 1).Crash();
  EXPECT_EQ(cluster.Read(data), data);
}

TEST(Swap, HeirThatIsToldToStopMeanwhileHandsOverAtOnce) {
  constexpr Duration kTimeout = 3s;
  Scenario cluster(
      {.data_shards = 1, .parity_shards = 1, .settings = {.failure_timeout = kTimeout}});
  const Data data = cluster.Load(400);
  SimServer& heir = cluster.BackupOf("a");
  ASSERT_EQ(cluster.MoveRole(cluster.PartitionOf("a"), heir), absl::OkStatus());
  cluster.RunUntilHalfFilled();
  heir.node().Leave();
  cluster.RunUntil("the swap is cancelled", [&] { return !cluster.GroupOf("a").move; });
  cluster.Heal();
  EXPECT_TRUE(cluster.world().RunUntil([&] { return !heir.node().HoldsRoles(); }, 2 * kTimeout));
  EXPECT_EQ(cluster.Read(data), data);
}

TEST(RollingRestart, NeverMakesAWriteWaitForAFailover) {
  Scenario cluster({.groups = 5, .settings = {.failure_timeout = 1s}});
  Data data = cluster.Load();
  for (SimServer* server : cluster.servers()) {
    server->node().Leave();
    for (int i = 0; !server->node().MayGo(); ++i) {
      const std::string key = "key" + std::to_string(i % 200);
      EXPECT_TRUE(cluster.Call(PutOf(key, data[key] = "new"), 200ms).put().applied());
    }
    EXPECT_FALSE(server->node().HoldsRoles());
    server->Crash();
    cluster.Restart(*server);
    cluster.RunUntilHealthy();
  }
  EXPECT_EQ(cluster.Read(data), data);
}

}  // namespace
}  // namespace thermos
