#include <algorithm>
#include <random>

#include "master/placement/roles.h"
#include "master/repair/fills.h"
#include "tests/unit/master/control/fake_cluster.h"

namespace thermos {
namespace {

using internal::FillReport;
using testing::HasSubstr;
using v1::ClusterStatus;

std::vector<uint32_t> GroupsFilling(const ClusterMap& map) {
  std::vector<uint32_t> groups;
  for (uint32_t index = 0; index < map.groups.size(); ++index) {
    for (const BackupRole& backup : map.groups[index].backups) {
      if (!backup.vacant() && !backup.complete) groups.push_back(index);
    }
  }
  return groups;
}

TEST(Failover, ABackupTakesOverDecodesAndLeavesAVacancy) {
  FakeCluster cluster(5);
  cluster.LetDecodesFinish(false);
  const Group before = cluster.first_group();
  cluster.Disconnect({before.primaries[0].server});
  cluster.Run(1100 * kMillisecond);
  EXPECT_EQ(cluster.map().version, 2);
  EXPECT_EQ(cluster.first_group().primaries[0].epoch, Epoch{2});
  EXPECT_EQ(cluster.first_group().backups, before.backups);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::RECOVERING);
  EXPECT_EQ(cluster.status().decoding().done_bytes(), 24 * 40);
  const ClusterStatus status = cluster.status();
  for (const auto& server : status.servers()) {
    EXPECT_NEAR(server.primaries(), server.alive() ? 30 : 0, 2);
  }

  cluster.LetDecodesFinish(true);
  cluster.Run(kSecond);
  EXPECT_EQ(std::ranges::count_if(cluster.first_group().backups, &BackupRole::vacant), 1);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::DEGRADED);
  EXPECT_EQ(cluster.status().tolerates(), 1);
  EXPECT_TRUE(cluster.status().settled());
  EXPECT_THAT(cluster.problems(), HasSubstr("start 1 more"));
  EXPECT_THAT(cluster.log, testing::Contains(HasSubstr("loses 24 partitions and 16 backup roles")));
  EXPECT_EQ(cluster.log.size(), 4);
}

TEST(Failover, ADecodingPrimaryThatDiesLosesBothRoles) {
  FakeCluster cluster(5);
  cluster.LetDecodesFinish(false);
  for (int death = 0; death < 2; ++death) {
    const ServerId primary = cluster.first_group().primaries[0].server;
    cluster.Disconnect({primary});
    cluster.Run(2 * kSecond);
    EXPECT_FALSE(HoldsRole(cluster.first_group(), primary));
  }
  EXPECT_EQ(cluster.first_group().primaries[0].epoch, Epoch{3});
  EXPECT_EQ(cluster.status().tolerates(), 0);
  cluster.Disconnect({cluster.first_group().primaries[1].server});
  cluster.Run(2 * kSecond);
  EXPECT_TRUE(cluster.first_group().stopped) << "two servers are left, in three roles";
}

TEST(Failover, ADecodeReportOfAnotherEpochIsIgnored) {
  FakeCluster cluster(5);
  for (auto& [name, server] : cluster.servers) {
    server.edit_heartbeat = [](internal::Heartbeat& heartbeat) {
      for (auto& report : *heartbeat.mutable_decodes()) report.set_epoch(1);
    };
  }
  cluster["s1"].connected = false;
  cluster.Run(3 * kSecond);
  EXPECT_EQ(cluster.status().decoding().roles(), 24);
}

TEST(Failover, AnOutageThatBeginsAndEndsByStepsTakesNoRoles) {
  FakeCluster cluster(5);
  const std::vector<Group> before = cluster.map().groups;
  for (const char* name : {"s1", "s2", "s3"}) {
    cluster[name].connected = false;
    cluster.Run(200 * kMillisecond);
  }
  cluster.Run(3 * kSecond);
  EXPECT_TRUE(cluster.first_group().stopped);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::UNAVAILABLE);
  EXPECT_THAT(cluster.problems(), HasSubstr("reconnect s1, s2, s3"));
  for (const char* name : {"s1", "s2", "s3"}) {
    cluster[name].connected = true;
    cluster.Run(300 * kMillisecond);
    EXPECT_FALSE(cluster.first_group().stopped);
  }
  EXPECT_EQ(cluster.map().groups, before);
}

TEST(Failover, GoesAheadOnceEnoughServersAreBackForGood) {
  FakeCluster cluster(5);
  for (const char* name : {"s1", "s2", "s3"}) cluster[name].connected = false;
  cluster.Run(2 * kSecond);
  cluster["s1"].connected = true;
  cluster.Run(3400 * kMillisecond);
  EXPECT_THAT(cluster.problems(), HasSubstr("a failover is due"));
  cluster.Run(600 * kMillisecond);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::DEGRADED);
}

TEST(Fills, ArePacedAndNeedAllPrimaries) {
  FakeCluster cluster(5);
  cluster.ReportFills(FillReport::COPYING);
  cluster.Start("s1");
  cluster.Run(3 * kSecond);
  const std::vector<uint32_t> filling = GroupsFilling(cluster.map());
  ASSERT_EQ(filling.size(), kMaxFillsPerServer);
  EXPECT_EQ(cluster.status().filling().roles(), 40);
  EXPECT_EQ(cluster.status().tolerates(), 1);
  EXPECT_FALSE(cluster.status().settled());

  const Group group = cluster.map().groups[filling[0]];
  for (const PrimaryRole& primary : group.primaries) {
    EXPECT_EQ(cluster.map().groups[filling[0]], group);
    cluster[primary.server].fills = FillReport::COMPLETE;
    cluster.Run(200 * kMillisecond);
  }
  EXPECT_EQ(Margin(cluster.map().groups[filling[0]], [](ServerId) { return true; }), 2);
}

TEST(Fills, TheLeastProtectedGroupsGoFirst) {
  FakeCluster cluster(6);
  cluster.ReportFills(FillReport::COPYING);
  cluster["s1"].connected = cluster["s2"].connected = false;
  cluster.LetDecodesFinish(false);
  cluster.Run(2 * kSecond);
  for (const uint32_t index : GroupsFilling(cluster.map())) {
    EXPECT_FALSE(IsDecoding(cluster.map().groups[index]));
  }
  cluster.LetDecodesFinish(true);
  cluster.Run(kSecond);
  const ClusterMap before = cluster.map();
  const ServerId fresh = cluster.Start("s7").info.id;
  cluster.Run(kSecond);
  int given = 0;
  for (size_t index = 0; index < before.groups.size(); ++index) {
    if (!HoldsRole(cluster.map().groups[index], fresh)) continue;
    EXPECT_TRUE(std::ranges::all_of(before.groups[index].backups, &BackupRole::vacant));
    ++given;
  }
  EXPECT_EQ(given, kMaxFillsPerServer);
}

TEST(Fills, AFailedFillStartsAgainAndAHopelessOneGivesWay) {
  FakeCluster cluster(5);
  cluster.ReportFills(FillReport::FAILED);
  cluster.Start("s1");
  cluster.Run(3 * kSecond);
  const std::vector<uint32_t> first = GroupsFilling(cluster.map());
  const Group before = cluster.map().groups[first[0]];
  cluster.Run(kSecond);
  EXPECT_EQ(GroupsFilling(cluster.map()), first);
  EXPECT_NE(cluster.map().groups[first[0]].backups, before.backups);

  cluster.Run(30 * kSecond);
  const std::vector<uint32_t> second = GroupsFilling(cluster.map());
  EXPECT_EQ(second.size(), kMaxFillsPerServer);
  EXPECT_EQ(std::ranges::find_first_of(second, first), second.end());
}

TEST(Fills, ASlowFillThatAdvancesIsLeftAlone) {
  FakeCluster cluster(5, {.partitions = 3});
  cluster.ReportFills(FillReport::COPYING);
  uint64_t copied = 0;
  for (auto& [name, server] : cluster.servers) {
    server.edit_heartbeat = [&copied](internal::Heartbeat& heartbeat) {
      for (auto& report : *heartbeat.mutable_fills()) report.set_copied_bytes(++copied);
    };
  }
  cluster.Start("s1");
  cluster.Run(3 * kSecond);
  const uint64_t version = cluster.map().version;
  cluster.Run(100 * kSecond);
  EXPECT_EQ(cluster.map().version, version);
  EXPECT_EQ(GroupsFilling(cluster.map()).size(), 1);
}

TEST(Fills, AServerShortOfMemoryIsTheLastChoice) {
  FakeCluster cluster(5, {.settings = {.moves = MoveMode::kManual}});
  const auto full = [](auto& heartbeat) { heartbeat.mutable_usage()->set_short_of_memory(true); };
  cluster.Start("s6").edit_heartbeat = full;
  cluster.Start("s7");
  cluster["s1"].connected = false;
  cluster.Run(5 * kSecond);
  EXPECT_EQ(cluster.status().servers(5).backups(), 0);
  EXPECT_EQ(cluster.status().servers(6).backups(), 40);
  EXPECT_THAT(cluster.problems(), HasSubstr("memory is short"));
  cluster["s7"].connected = false;
  cluster.Run(5 * kSecond);
  EXPECT_EQ(cluster.status().servers(5).backups(), 40);
}

TEST(Fills, GoToAServerThatHasRoomForTheRole) {
  FakeCluster cluster(5, {.settings = {.moves = MoveMode::kManual}});
  for (const char* name : {"s6", "s7", "s8", "s9"}) cluster.Start(name);
  for (auto& [name, server] : cluster.servers) {
    server.edit_heartbeat = [roomy = name == "s9"](internal::Heartbeat& heartbeat) {
      internal::Usage& usage = *heartbeat.mutable_usage();
      usage.set_room_bytes(roomy ? 10'000 * kMiB : kMiB);
      for (uint32_t partition = 0; partition < 120; ++partition) {
        internal::PartitionSize& size = *usage.add_partitions();
        size.set_partition(partition);
        size.set_cold_bytes(100 * kMiB);
      }
    };
  }
  cluster["s1"].connected = false;
  cluster.Run(5 * kSecond);
  EXPECT_EQ(cluster.status().servers(8).backups(), 40);
}

// The store checks each change; this checks that the cluster always finds its way back.
TEST(RandomFaults, TheClusterHeals) {
  for (uint32_t seed = 0; seed < 200 && !HasFailure(); ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    std::mt19937 random(seed);
    const int k = 1 + random() % 4;
    const int m = random() % 4;
    const int servers = k + m + random() % 3;
    const ControllerOptions options{.data_shards = k, .parity_shards = m, .partitions = 6 * k};
    FakeCluster cluster(servers, options);
    for (int step = 0; step < 60; ++step) {
      const std::string name = "s" + std::to_string(1 + random() % servers);
      const uint32_t fault = random() % 10;
      if (fault == 0) cluster.Start(name);
      if (fault == 1) cluster[name].connected = false;
      if (fault == 2) cluster.ReconnectAll();
      if (fault == 3) cluster[name].decodes = random() % 2 == 0;
      if (fault == 4) cluster[name].fills = static_cast<FillReport::State>(random() % 3);
      if (fault == 5) cluster.store.fails = random() % 4 == 0;
      if (fault == 6) cluster.RestartMaster(options).IgnoreError();
      if (fault == 7) cluster.AcceptLoss().IgnoreError();
      if (fault == 8) cluster.Pause(random() % 3 * kSecond);
      cluster.Run(random() % 800 * kMillisecond);
      EXPECT_LE(cluster.status().tolerates(), m);
    }
    cluster.store.fails = false;
    cluster.ReconnectAll();
    cluster.LetDecodesFinish(true);
    cluster.ReportFills(FillReport::COMPLETE);
    cluster.Run(5 * kSecond);
    EXPECT_EQ(cluster.AcceptLoss().status(), absl::OkStatus());
    cluster.Run(5 * kSecond);
    EXPECT_EQ(cluster.status().state(), ClusterStatus::HEALTHY) << cluster.problems();
    EXPECT_TRUE(cluster.status().settled());
  }
}

}  // namespace
}  // namespace thermos
