#include "master/membership/membership.h"

#include <cmath>

#include "common/map/map_check.h"
#include "master/status/slot_map.h"
#include "tests/unit/master/control/fake_cluster.h"

namespace thermos {
namespace {

using absl::StatusCode;
using testing::HasSubstr;
using v1::ClusterStatus;

TEST(Forming, SaysWhatItWaitsFor) {
  FakeCluster cluster(3);
  EXPECT_EQ(cluster.master().map(), nullptr);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::FORMING);
  EXPECT_EQ(cluster.status().servers_size(), 3);
  EXPECT_EQ(cluster.problems(),
            "3+2 coding needs 5 servers and 3 have joined: start 2 more, or use --data_shards=2 "
            "--parity_shards=1");
  EXPECT_EQ(cluster["s1"].last_answer.lease_us(), 0);
  EXPECT_THAT(FakeCluster(5, {.bootstrap_servers = 6}).problems(),
              HasSubstr("--bootstrap_servers"));
}

TEST(Forming, LastsUntilEveryServerHasTheFirstMap) {
  FakeCluster cluster(4);
  cluster.Start("s5").edit_heartbeat = [](internal::Heartbeat& heartbeat) {
    heartbeat.set_map_version(0);
  };
  cluster.Run(500 * kMillisecond);
  ASSERT_NE(cluster.master().map(), nullptr);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::FORMING);
  cluster["s5"].edit_heartbeat = nullptr;
  cluster.Run(500 * kMillisecond);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::HEALTHY);
}

TEST(Forming, TheFirstMapIsCompleteAndStaysQuiet) {
  FakeCluster cluster(5, {.hash_seed = 7, .block_bytes = 256});
  cluster.Run(10 * kSecond);
  EXPECT_EQ(cluster.map().version, 1);
  EXPECT_EQ(cluster.map().hash_seed, 7);
  EXPECT_EQ(cluster.map().block_bytes, 256);
  EXPECT_EQ(cluster.log.size(), 1);
  const ClusterStatus status = cluster.status();
  EXPECT_EQ(status.state(), ClusterStatus::HEALTHY);
  EXPECT_EQ(status.tolerates(), 2);
  EXPECT_TRUE(status.settled());
  EXPECT_EQ(status.keys(), 50);
  EXPECT_EQ(status.servers(4).primaries(), 24);
  EXPECT_EQ(status.servers(4).backups(), 16);
  EXPECT_EQ(cluster.problems(), "");
  const internal::Directive answer = cluster.Beat(cluster["s1"]);
  EXPECT_FALSE(answer.has_map());
  EXPECT_EQ(answer.lease_us(), 800'000);
  EXPECT_EQ(answer.lease_asked_at_us(), cluster.Now().time_since_epoch().count());
}

TEST(Forming, OnlyTheDefaultNumberOfPartitionsIsRoundedUp) {
  EXPECT_EQ(FakeCluster(9, {.data_shards = 7}).map().partition_count(), 126);
  FakeCluster cluster(0);
  const auto refused = [&](const ControllerOptions& options, const char* text) {
    EXPECT_THAT(cluster.RestartMaster(options), FailsWith(StatusCode::kInvalidArgument, text));
  };
  refused({.data_shards = 7, .partitions = 120}, "--partitions must be a multiple");
  refused({.partitions = 16386}, "to 16383");
  refused({.data_shards = 0}, "--data_shards");
  refused({.parity_shards = 4}, "--parity_shards");
  refused({.bootstrap_servers = 4}, "--bootstrap_servers");
}

TEST(Identity, AServerOfAnotherClusterIsRefused) {
  FakeCluster cluster(5);
  FakeServer& stranger = cluster.Start("s6");
  stranger.map = cluster.map();
  stranger.map->cluster_id = ClusterId{999};
  stranger.map->version = 50;
  cluster.Run(2 * kSecond);
  EXPECT_THAT(stranger.last_answer.refusal(), HasSubstr("belongs to cluster 00000000000003e7"));
  EXPECT_EQ(cluster.map().version, 1);
}

TEST(Identity, ASecondProcessNeverTakesANameInUse) {
  FakeCluster cluster(5);
  FakeServer& twin = cluster.Start("twin");
  twin.info.name = "s1";
  cluster.Run(5 * kSecond);
  EXPECT_THAT(twin.last_answer.refusal(), HasSubstr("the name s1 belongs to the server at s1:1"));
  EXPECT_EQ(cluster.map().version, 1);
}

TEST(Identity, ASecondProcessGainsNothingByAnOutageOfTheMaster) {
  for (const bool loses_state : {false, true}) {
    FakeCluster cluster(5);
    const std::vector<Group> groups = cluster.map().groups;
    for (auto& [name, server] : cluster.servers) server.connected = false;
    if (loses_state) {
      cluster.store.map.reset();
      ASSERT_EQ(cluster.RestartMaster(), absl::OkStatus());
    }
    FakeServer& twin = cluster.Start("twin");
    twin.info.name = "s1";
    cluster.Run(2 * kSecond);
    EXPECT_EQ(twin.last_answer.refusal(), "");
    cluster.ReconnectAll();
    cluster.Run(10 * kSecond);
    EXPECT_THAT(twin.last_answer.refusal(), HasSubstr("the name s1 belongs to the server at s1:1"));
    EXPECT_EQ(cluster.map().groups, groups);
  }
}

TEST(Identity, ServersThatWereOnlyCutOffTakeTheirNamesBack) {
  FakeCluster cluster(5);
  const std::vector<Group> groups = cluster.map().groups;
  for (const std::string name : {"s1", "s2", "s3"}) {
    cluster[name].connected = false;
    cluster.Start("new-" + name).info.name = name;
  }
  cluster.Run(5 * kSecond);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::UNAVAILABLE);
  cluster.ReconnectAll();
  cluster.Run(2 * kSecond);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::HEALTHY);
  EXPECT_EQ(cluster.map().groups, groups);
}

TEST(Identity, AServerThatIsRefusedAllTheSameDisplacesNobody) {
  FakeCluster cluster(5);
  for (const char* name : {"s1", "s2", "s3"}) cluster[name].connected = false;
  cluster["s1"].info.disk = cluster["s4"].info.disk = DiskId{7};
  cluster.Start("twin").info.name = "s1";
  const ServerId twin = cluster["twin"].info.id;
  cluster.Run(3 * kSecond);
  EXPECT_NE(cluster.Beat(cluster["s1"]).refusal(), "");
  cluster.master().Tick();
  ASSERT_NE(cluster.map().FindServer(twin), nullptr);
  EXPECT_TRUE(cluster.map().FindServer(twin)->alive);
}

TEST(Identity, StatusNamesARefusedServerThatMayHaveData) {
  FakeCluster cluster(5);
  cluster.Start("twin").info.name = "s1";
  FakeServer& stray = cluster.Start("stray");
  stray.map = cluster.map();
  stray.map->cluster_id = ClusterId{0xbad};
  cluster.Run(kSecond);
  EXPECT_THAT(cluster.problems(),
              testing::StartsWith("the master refuses stray at stray:1, which may have data; it is "
                                  "told: this server belongs to cluster 0000000000000bad"));
  stray.connected = false;
  cluster.Run(11 * kSecond);
  EXPECT_EQ(cluster.problems(), "");
}

TEST(Identity, AQuickRestartWaitsForTheTimeOutAndThenKeepsTheName) {
  FakeCluster cluster(5);
  FakeServer old = cluster["s1"];
  const FakeServer& fresh = cluster.Start("s1");
  cluster.Run(800 * kMillisecond);
  EXPECT_NE(fresh.last_answer.refusal(), "");
  cluster.Run(5 * kSecond);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::HEALTHY);
  EXPECT_EQ(cluster.map().FindServer(old.info.id), nullptr);
  EXPECT_NE(cluster.Beat(old).refusal(), "");
}

TEST(Identity, BadNamesAddressesAndWeightsAreRefused) {
  FakeCluster cluster(5);
  const auto refusal = [&](const ServerInfo& info) {
    FakeServer server{.info = info};
    return cluster.Beat(server).refusal();
  };
  const ServerId id{99};
  EXPECT_THAT(refusal({id, "", "a:1"}), HasSubstr("name"));
  EXPECT_THAT(refusal({id, "a\r\nb", "a:1"}), HasSubstr("a\\r\\nb"));
  EXPECT_THAT(refusal({id, "a", "a"}), HasSubstr("host:port"));
  EXPECT_THAT(refusal({id, "a", "a:1", "a:0"}), HasSubstr("host:port"));
  EXPECT_THAT(refusal({id, "a", "a:1", "", "a b"}), HasSubstr("zone"));
  EXPECT_THAT(refusal({id, "a", "a:1", "", "", 0}), HasSubstr("weight"));
  EXPECT_THAT(refusal({id, "a", "a:1", "", "", std::nan("")}), HasSubstr("weight"));
  EXPECT_THAT(refusal({ServerId::kNone, "a", "a:1"}), HasSubstr("id"));
  EXPECT_EQ(refusal({id, "a", "[::1]:7410"}), "");
}

TEST(Identity, LiveAndDeadServersAreBounded) {
  FakeCluster cluster(5);
  size_t accepted = 5;
  for (uint64_t number = 0; number < kMaxServers; ++number) {
    FakeServer server{.info = {ServerId{100 + number}, "x" + std::to_string(number), "x:1"}};
    accepted += cluster.Beat(server).refusal().empty();
  }
  EXPECT_EQ(accepted, kMaxServers);
  cluster.Run(2 * kSecond);
  EXPECT_EQ(cluster.map().servers.size(), 5 + kMaxIdleDeadServers);
}

TEST(Lease, GoesOnlyToServersThatAreAliveInTheStoredMap) {
  FakeCluster cluster(1, {.data_shards = 1, .parity_shards = 0});
  cluster["s1"].connected = false;
  cluster.Run(2 * kSecond);
  EXPECT_EQ(cluster.Beat(cluster["s1"]).lease_us(), 0);
  cluster.Run(Controller::kTickInterval);
  EXPECT_GT(cluster.Beat(cluster["s1"]).lease_us(), 0);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::HEALTHY);
}

TEST(Status, SilentServersAreNotCountedOn) {
  FakeCluster cluster(5);
  cluster["s2"].connected = false;
  cluster.Run(600 * kMillisecond);
  EXPECT_EQ(cluster.map().version, 1);
  EXPECT_EQ(cluster.status().tolerates(), 1);
  EXPECT_FALSE(cluster.status().settled());
  EXPECT_THAT(cluster.problems(), HasSubstr("heartbeats are late from s2"));
}

TEST(Status, IsNotSettledWhileAServerIsBusyOrBehind) {
  FakeCluster cluster(5);
  cluster["s1"].edit_heartbeat = [](auto& beat) { beat.mutable_usage()->set_settled(false); };
  cluster.Run(kSecond);
  EXPECT_FALSE(cluster.status().settled());
  cluster["s1"].edit_heartbeat = nullptr;
  cluster.Run(kSecond);
  EXPECT_TRUE(cluster.status().settled());
  ASSERT_EQ(cluster.Set("sync", "full"), absl::OkStatus());
  EXPECT_FALSE(cluster.status().settled());
}

TEST(SlotMap, NamesPrimariesAndTheOtherCompleteBackups) {
  FakeCluster cluster(5);
  cluster.LetDecodesFinish(false);
  cluster.Disconnect({cluster.first_group().primaries[0].server});
  cluster.Run(2 * kSecond);
  const v1::SlotMap slots = ToSlotMap(cluster.map());
  EXPECT_EQ(slots.servers_size(), 4);
  EXPECT_EQ(slots.partitions(119).last_slot(), kSlotCount - 1);
  EXPECT_EQ(slots.servers(slots.partitions(0).primary()).address(),
            cluster[cluster.first_group().primaries[0].server].info.address);
  EXPECT_EQ(slots.partitions(0).backups_size(), 1);
  EXPECT_EQ(slots.partitions(1).backups_size(), 2);
}

}  // namespace
}  // namespace thermos
