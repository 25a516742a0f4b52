#include "tests/unit/master/control/fake_cluster.h"

namespace thermos {
namespace {

using absl::StatusCode;
using testing::HasSubstr;
using v1::ClusterStatus;

TEST(Pause, IsNotTakenForSilence) {
  FakeCluster cluster(5);
  for (int pause = 0; pause < 5; ++pause) {
    cluster.Pause(60 * kSecond);
    cluster.master().Tick();
  }
  cluster.Run(2 * kSecond);
  EXPECT_EQ(cluster.map().version, 1);
}

TEST(Restart, ChangesNothingUntilItHasListened) {
  FakeCluster cluster(5);
  for (auto& [name, server] : cluster.servers) server.connected = false;
  ASSERT_EQ(cluster.RestartMaster(), absl::OkStatus());
  cluster.Run(10 * kSecond);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::UNAVAILABLE);
  for (auto& [name, server] : cluster.servers) {
    server.connected = true;
    cluster.Run(150 * kMillisecond);
    EXPECT_GT(server.last_answer.lease_us(), 0);
    EXPECT_THAT(cluster.Set("sync", "full"), FailsWith(StatusCode::kUnavailable, "just started"));
  }
  cluster.Run(2 * kSecond);
  EXPECT_EQ(cluster.map().version, 1);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::HEALTHY);
}

TEST(Outage, ServersThatAreSlowToRedialKeepTheirRoles) {
  for (const bool restarts : {false, true}) {
    FakeCluster cluster(5);
    const std::vector<Group> groups = cluster.map().groups;
    for (auto& [name, server] : cluster.servers) server.connected = false;
    if (restarts) {
      ASSERT_EQ(cluster.RestartMaster(), absl::OkStatus());
    } else {
      cluster.Run(6 * kSecond);
    }
    for (const char* name : {"s1", "s2", "s3"}) cluster[name].connected = true;
    cluster.Run(3 * kSecond);
    cluster.ReconnectAll();
    cluster.Run(5 * kSecond);
    EXPECT_EQ(cluster.map().groups, groups);
  }
}

TEST(Outage, AServerThatStaysAwayIsAwaitedOnlyOnce) {
  FakeCluster cluster(5);
  const ServerId absent = cluster["s5"].info.id;
  for (auto& [name, server] : cluster.servers) server.connected = false;
  cluster.Run(6 * kSecond);
  for (const char* name : {"s1", "s2", "s3"}) cluster[name].connected = true;
  cluster.Run(2 * kSecond);
  cluster["s4"].connected = true;
  cluster.Run(1700 * kMillisecond);
  EXPECT_FALSE(HoldsRole(cluster.first_group(), absent));
}

TEST(Outage, DelaysNoFailoverOfAServerThatHasRestartedOrDiesLater) {
  FakeCluster cluster(5);
  const ServerId restarted = cluster["s1"].info.id;
  const ServerId dies_later = cluster["s2"].info.id;
  ASSERT_EQ(cluster.RestartMaster(), absl::OkStatus());
  cluster.Start("s1");
  cluster.Run(200 * kMillisecond);
  cluster["s2"].connected = false;
  cluster.Run(1100 * kMillisecond);
  EXPECT_FALSE(HoldsRole(cluster.first_group(), restarted));
  EXPECT_FALSE(HoldsRole(cluster.first_group(), dies_later));
}

TEST(Outage, OneServerThatWakesDelaysNoFailoverOfAnother) {
  FakeCluster cluster(5);
  const ServerId killed = cluster["s2"].info.id;
  cluster["s1"].connected = false;
  cluster.Run(400 * kMillisecond);
  cluster["s2"].connected = false;
  cluster.Run(700 * kMillisecond);
  cluster["s1"].connected = true;
  cluster.Run(400 * kMillisecond);
  EXPECT_FALSE(HoldsRole(cluster.first_group(), killed));
}

TEST(Restart, TheStoredShapeAndSettingsWin) {
  FakeCluster cluster(5, {.data_shards = 4, .parity_shards = 1, .partitions = 8});
  EXPECT_THAT(cluster.RestartMaster({.data_shards = 3}),
              FailsWith(StatusCode::kInvalidArgument, "--data_shards=3 contradicts"));
  ASSERT_EQ(cluster.RestartMaster({.partitions = 8, .settings = {.sync = SyncMode::kAsync}}),
            absl::OkStatus());
  EXPECT_EQ(cluster.master().GetConfig().settings().at("sync"), "semi");
}

TEST(FailedSave, LeavesTheOldMapInForceAndIsRetried) {
  FakeCluster cluster(5);
  cluster.store.fails = true;
  cluster["s1"].connected = false;
  cluster.Run(3 * kSecond);
  EXPECT_EQ(cluster["s2"].map->version, 1);
  EXPECT_THAT(cluster.problems(), HasSubstr("the disk is full"));
  EXPECT_EQ(cluster.log.size(), 2);
  cluster.store.fails = false;
  cluster.Run(kSecond);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::DEGRADED);
}

TEST(FailedSave, ThatReachedTheDiskIsOverwritten) {
  FakeCluster cluster(5);
  cluster.store.fails = cluster.store.keeps_failed_saves = true;
  EXPECT_THAT(cluster.Set("sync", "async"), FailsWith(StatusCode::kUnavailable, "disk is full"));
  cluster.store.fails = false;
  cluster.Run(kSecond);
  EXPECT_EQ(cluster.store.map->settings.sync, SyncMode::kSemi);
}

TEST(LostState, TheServersMapIsAdoptedOnceAllAreHeard) {
  FakeCluster cluster(
      5,
      {.hash_seed = 7, .settings = {.failure_timeout = 20 * kSecond, .moves = MoveMode::kManual}});
  ClusterMap expected = cluster.map();
  cluster.store.map.reset();
  cluster["s5"].connected = false;
  ASSERT_EQ(cluster.RestartMaster(), absl::OkStatus());
  cluster.Run(2 * kSecond);
  for (const char* name : {"n1", "n2", "n3", "n4", "n5"}) cluster.Start(name);
  cluster.Run(30 * kSecond);
  EXPECT_EQ(cluster.master().map(), nullptr);
  EXPECT_EQ(cluster["s1"].last_answer.lease_us(), 0);
  EXPECT_THAT(cluster.problems(), HasSubstr("waits to hear from s5"));

  cluster["s5"].connected = true;
  cluster.Run(10 * kSecond);
  EXPECT_GT(cluster.map().version, 1000);
  expected.version = cluster.map().version;
  expected.servers = cluster.map().servers;
  EXPECT_EQ(cluster.map(), expected);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::HEALTHY);
}

TEST(LostState, ARestartedServerCountsAsHeard) {
  FakeCluster cluster(5);
  const ClusterId id = cluster.map().cluster_id;
  cluster.store.map.reset();
  ASSERT_EQ(cluster.RestartMaster(), absl::OkStatus());
  cluster.Start("s1");
  cluster.Run(5 * kSecond);
  EXPECT_EQ(cluster.map().cluster_id, id);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::HEALTHY);
}

TEST(LostState, AcceptLossForcesTheAdoption) {
  FakeCluster cluster(5);
  cluster.store.map.reset();
  cluster["s5"].connected = false;
  ASSERT_EQ(cluster.RestartMaster(), absl::OkStatus());
  cluster.Run(3 * kSecond);
  const v1::AcceptLossResponse list = cluster.AcceptLoss(/*dry_run=*/true).value();
  EXPECT_TRUE(list.adopts_map());
  EXPECT_EQ(list.losses_size(), 0);
  cluster.Run(kSecond);
  EXPECT_EQ(cluster.master().map(), nullptr);
  ASSERT_EQ(cluster.AcceptLoss().status(), absl::OkStatus());
  cluster.Run(kSecond);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::DEGRADED);
}

TEST(StaleState, GivesWayToTheServersNewerMap) {
  FakeCluster cluster(5);
  const ClusterMap stale = cluster.map();
  cluster["s1"].connected = false;
  cluster.Run(3 * kSecond);
  const ClusterMap newest = cluster.map();
  cluster.store.map = stale;
  ASSERT_EQ(cluster.RestartMaster(), absl::OkStatus());
  EXPECT_TRUE(cluster.Beat(cluster["s2"]).send_map());
  EXPECT_EQ(cluster["s2"].last_answer.lease_us(), 0);
  cluster.Run(3 * kSecond);
  EXPECT_EQ(cluster.map().groups, newest.groups);
  EXPECT_GT(cluster["s2"].map->version, newest.version + 1000);
}

TEST(StaleState, DoesNotAdoptWhileANewerMapIsKnownToExist) {
  FakeCluster cluster(5);
  ASSERT_EQ(cluster.RestartMaster(), absl::OkStatus());
  cluster["s1"].map->version = 9;
  cluster.Beat(cluster["s1"]);
  cluster.Start("s1");
  cluster.Run(5 * kSecond);
  EXPECT_EQ(cluster.map().version, 1);
  EXPECT_THAT(cluster.problems(), HasSubstr("send version 9"));
}

TEST(Config, ChangesAllOrNothing) {
  FakeCluster cluster(5);
  v1::SetConfigRequest request;
  auto& wanted = *request.mutable_settings();
  wanted["sync"] = "full";
  wanted["failure_timeout"] = "1500ms";
  wanted["hot_fraction"] = "2";
  EXPECT_THAT(cluster.master().SetConfig(request).status(),
              FailsWith(StatusCode::kInvalidArgument, "hot_fraction"));
  EXPECT_EQ(cluster.map().settings, Settings());

  wanted["hot_fraction"] = "0.25";
  using testing::Pair;
  EXPECT_THAT(
      cluster.master().SetConfig(request)->settings(),
      testing::UnorderedElementsAre(
          Pair("sync", "full"), Pair("failure_timeout", "1.5s"), Pair("hot_fraction", "0.25"),
          Pair("eviction", "noeviction"), Pair("moves", "auto"), Pair("lease", "250ms"),
          Pair("accept_loss_after", "never"), Pair("scripts", "on"), Pair("compression", "on"),
          Pair("notify_keyspace_events", "off"), Pair("slowlog_threshold", "10ms")));
  EXPECT_EQ(cluster.store.map->settings.sync, SyncMode::kFull);
}

TEST(Config, BadValuesAreNamed) {
  FakeCluster cluster(5);
  const std::vector<std::pair<std::string, std::string>> bad = {
      {"sync", "fast"},           {"eviction", "lru"},        {"hot_fraction", "nan"},
      {"hot_fraction", ""},       {"failure_timeout", "1"},   {"failure_timeout", "10ms"},
      {"failure_timeout", "inf"}, {"accept_loss_after", "0"}, {"accept_loss_after", "-1s"},
      {"partitions", "6"}};
  for (const auto& [name, value] : bad) {
    EXPECT_THAT(cluster.Set(name, value), FailsWith(StatusCode::kInvalidArgument, name)) << value;
  }
}

TEST(Config, ALowerTimeOutAppliesOnlyToServersThatKnowOfIt) {
  FakeCluster cluster(5, {.settings = {.failure_timeout = 60 * kSecond}});
  const ServerId late = cluster["s1"].info.id;
  cluster["s1"].connected = false;
  ASSERT_EQ(cluster.Set("failure_timeout", "1s"), absl::OkStatus());
  cluster.Run(6 * kSecond);
  EXPECT_EQ(cluster.map().version, 2);
  ASSERT_EQ(cluster.RestartMaster(), absl::OkStatus());
  cluster.Run(6 * kSecond);
  EXPECT_EQ(cluster.map().version, 2);

  cluster["s1"].connected = true;
  cluster.Run(kSecond);
  cluster["s1"].connected = false;
  cluster.Run(1100 * kMillisecond);
  EXPECT_FALSE(cluster.map().FindServer(late)->alive);
}

}  // namespace
}  // namespace thermos
