// How soon a failure is made good, and what a server does that stops without a master.
#include "tests/sim/scenarios/scenario.h"

namespace thermos {
namespace {

using testing::Contains;
using testing::HasSubstr;

constexpr Settings kPatientMaster{.failure_timeout = 5s};

TEST(Failover, WritersWaitOnlyForTheLeaseOfAServerThatWasKilled) {
  Scenario cluster({.settings = kPatientMaster});
  const Data data = cluster.Load();
  const Duration killed_at = cluster.world().now();
  cluster.PrimaryOf("key0").Crash();
  v1::BatchRequest writes;
  for (const auto& [key, value] : data) *writes.add_operations() = PutOf(key, "new");
  cluster.RunFor(40ms);  // The client has seen its connection break, and so loses no write in it.
  const v1::BatchResponse response = cluster.Call(writes);
  for (const v1::Result& result : response.results()) EXPECT_TRUE(result.put().applied());
  EXPECT_LT(cluster.world().now() - killed_at, 500ms);
}

TEST(Failover, ARestartAtTheSameAddressEndsTheOldProcessAtOnce) {
  Scenario cluster({.settings = kPatientMaster});
  SimServer& old_run = cluster.PrimaryOf("a");
  old_run.Crash();
  const SimServer& new_run = cluster.Restart(old_run);
  cluster.RunFor(500ms);
  EXPECT_TRUE(cluster.PrimaryOf("a").alive());
  EXPECT_NE(cluster.map().FindServer(new_run.id()), nullptr);
}

TEST(Failover, AServerThatIsOnlySilentGetsTheWholeTimeout) {
  Scenario cluster({.settings = kPatientMaster});
  SimServer& primary = cluster.PrimaryOf("a");
  primary.LosePower();
  cluster.RunFor(4500ms);
  EXPECT_EQ(cluster.PrimaryOf("a").id(), primary.id());
  cluster.RunFor(1s);
  EXPECT_NE(cluster.PrimaryOf("a").id(), primary.id());
}

TEST(Failover, BrokenConnectionsAloneCostNoRole) {
  Scenario cluster({.settings = kPatientMaster});
  const uint64_t version = cluster.map().version;
  for (int i = 0; i < 10; ++i) {
    cluster.network().BreakConnectionsOf(cluster.PrimaryOf("a"));
    cluster.RunFor(200ms);
  }
  EXPECT_EQ(cluster.map().version, version);
}

TEST(Failover, APrimaryThatIsWronglyTakenForDeadStopsBeforeItsSuccessorStarts) {
  Scenario cluster({.settings = {.failure_timeout = 5s, .lease = 2s}});
  cluster.Put("a", "old");
  SimServer& old_primary = cluster.PrimaryOf("a");
  cluster.Isolate(old_primary);
  cluster.RejectMasters(old_primary);
  cluster.RunUntil("it is replaced", [&] { return &cluster.PrimaryOf("a") != &old_primary; });
  cluster.RunFor(50ms);  // The client has the new map.
  ASSERT_EQ(cluster.Ask(old_primary, GetOf("a")).get().value(), "old");
  cluster.Put("a", "new");
  EXPECT_THAT(cluster.Ask(old_primary, GetOf("a")), FailsWith(v1::Error::TRY_LATER));
}

TEST(Failover, TheMastersLeaseToAPrimaryWithoutBackupsIsWaitedOut) {
  Scenario cluster({.data_shards = 1,
                    .parity_shards = 0,
                    .spare_servers = 1,
                    .settings = {.failure_timeout = 5s, .accept_loss_after = 1ms}});
  cluster.Put("a", "old");
  SimServer& old_primary = cluster.PrimaryOf("a");
  cluster.RejectMasters(old_primary);
  cluster.RunUntil("it is replaced", [&] { return &cluster.PrimaryOf("a") != &old_primary; });
  EXPECT_THAT(cluster.Ask(old_primary, GetOf("a")), FailsWith(v1::Error::TRY_LATER));
}

TEST(Failover, StatusNamesLinksThatAreTooSlowForTheLease) {
  Scenario cluster(
      {.groups = 1, .settings = {.failure_timeout = 5s, .lease = 2s}, .latency = 200ms});
  EXPECT_THAT(cluster.Status().problems(), testing::IsEmpty());
  ASSERT_TRUE(cluster.Configure("lease", "80ms").ok());
  cluster.RunFor(5s);
  EXPECT_THAT(cluster.Status().problems(),
              Contains(HasSubstr("too slow for a lease of 80ms, so requests wait (s1 to s")));
  ASSERT_TRUE(cluster.Configure("lease", "2s").ok());
  cluster.RunFor(5s);
  EXPECT_THAT(cluster.Status().problems(), testing::IsEmpty());
}

TEST(Stopping, AServerWaitsForAnAbsentMasterAndServesMeanwhile) {
  Scenario cluster;
  const Data data = cluster.Load();
  SimServer& leaving = cluster.PrimaryOf("key0");
  cluster.master().Crash();
  leaving.node().Leave();
  cluster.RunFor(10s);
  EXPECT_FALSE(leaving.node().MayGo());
  EXPECT_EQ(cluster.Read(data), data);

  cluster.StartMaster();
  cluster.RunUntil("it may go", [&] { return leaving.node().MayGo(); });
  EXPECT_FALSE(leaving.node().HoldsRoles());
}

TEST(Stopping, ServersThatAllStopWithTheMasterDoNotWaitForIt) {
  Scenario cluster({.settings = kPatientMaster});
  cluster.master().Crash();
  for (SimServer* server : cluster.servers()) server->node().Leave();
  cluster.RunFor(1100ms);
  for (SimServer* server : cluster.servers()) EXPECT_TRUE(server->node().MayGo());
}

TEST(Stopping, TheLastServersDoNotWaitEither) {
  Scenario cluster({.settings = kPatientMaster});
  cluster.master().Crash();
  for (int i = 0; i < 2; ++i) cluster.servers().back()->Crash();
  Node& leaving = cluster.servers().front()->node();
  leaving.Leave();
  cluster.RunFor(1100ms);
  EXPECT_TRUE(leaving.MayGo());
}

}  // namespace
}  // namespace thermos
