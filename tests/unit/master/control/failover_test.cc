#include <algorithm>
#include <random>

#include "master/control/fills.h"
#include "master/placement/roles.h"
#include "tests/unit/master/control/fake_cluster.h"

namespace thermos {
namespace {

using internal::FillReport;
using testing::HasSubstr;
using v1::ClusterStatus;

void HoldDecodes(FakeCluster& cluster, bool hold = true) {
  for (auto& [name, server] : cluster.servers) server.decodes = !hold;
}

void ReportFills(FakeCluster& cluster, FillReport::State state) {
  for (auto& [name, server] : cluster.servers) server.fills = state;
}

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
  HoldDecodes(cluster);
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

  HoldDecodes(cluster, false);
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
  HoldDecodes(cluster);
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
  cluster.Run(2 * kSecond);
  EXPECT_EQ(cluster.status().state(), ClusterStatus::DEGRADED);
}

TEST(Fills, ArePacedAndNeedAllPrimaries) {
  FakeCluster cluster(5);
  ReportFills(cluster, FillReport::COPYING);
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
  ReportFills(cluster, FillReport::COPYING);
  cluster["s1"].connected = cluster["s2"].connected = false;
  HoldDecodes(cluster);
  cluster.Run(2 * kSecond);
  for (const uint32_t index : GroupsFilling(cluster.map())) {
    EXPECT_FALSE(IsDecoding(cluster.map().groups[index]));
  }
  HoldDecodes(cluster, false);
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
  ReportFills(cluster, FillReport::FAILED);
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
  ReportFills(cluster, FillReport::COPYING);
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
  FakeCluster cluster(5);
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

// One group, and a spare server.
class Stalls : public testing::Test {
 protected:
  Stalls() { ReportFills(cluster_, FillReport::COPYING); }

  ServerId Primary(int member) const { return before_.primaries[member].server; }
  ServerId Backup(int row) const { return before_.backups[row].server; }
  bool Holds(ServerId server) const { return HoldsRole(cluster_.first_group(), server); }

  void Complain(ServerId primary, const std::vector<ServerId>& backups, uint32_t stalled_ms) {
    cluster_[primary].edit_heartbeat = [=](internal::Heartbeat& heartbeat) {
      for (const ServerId backup : backups) {
        internal::StallReport& report = *heartbeat.add_stalls();
        report.set_server(Raw(backup));
        report.set_stalled_ms(stalled_ms);
      }
    };
    cluster_.Run(100 * kMillisecond);
  }

  FakeCluster cluster_{6, {.partitions = 3, .bootstrap_servers = 6}};
  const Group before_ = cluster_.first_group();
};

TEST_F(Stalls, ABackupGoesAfterTwoTimeOutsAndAnotherIsTried) {
  Complain(Primary(0), {Backup(0)}, 1900);
  EXPECT_EQ(cluster_.first_group(), before_);
  EXPECT_THAT(cluster_.problems(), HasSubstr("replication has stalled"));
  Complain(Primary(0), {Backup(0)}, 2100);
  Complain(Primary(0), {}, 0);
  EXPECT_FALSE(Holds(Backup(0)));
  EXPECT_FALSE(cluster_.first_group().backups[0].vacant());
  EXPECT_EQ(cluster_.first_group().primaries, before_.primaries);
}

TEST_F(Stalls, APrimaryThatAloneReachesNoBackupIsReplaced) {
  Complain(Primary(1), {Backup(0), Backup(1)}, 2100);
  EXPECT_FALSE(Holds(Primary(1)));
  EXPECT_EQ(cluster_.first_group().backups, before_.backups);
}

TEST_F(Stalls, APrimaryStaysIfAnotherComplainsToo) {
  Complain(Primary(0), {Backup(0)}, 1100);
  Complain(Primary(1), {Backup(0), Backup(1)}, 2100);
  EXPECT_EQ(cluster_.first_group().primaries, before_.primaries);
  EXPECT_FALSE(Holds(Backup(0)));
}

TEST_F(Stalls, TheLastSourceOfADecodeIsKept) {
  HoldDecodes(cluster_);
  cluster_.Disconnect({Primary(0), Primary(1)});
  cluster_.Run(2 * kSecond);
  const Group decoding = cluster_.first_group();
  Complain(Primary(2), {Backup(0)}, 5000);
  Complain(Primary(2), {Backup(0), Backup(1)}, 5000);
  EXPECT_EQ(cluster_.first_group(), decoding);
}

TEST_F(Stalls, AnIncompleteBackupGoesEvenWithNothingToSpare) {
  cluster_.Disconnect({Backup(0), Backup(1)});
  cluster_.Run(2 * kSecond);
  const BackupRole filling = cluster_.first_group().backups[0];
  ASSERT_FALSE(filling.vacant());
  Complain(Primary(0), {filling.server}, 2100);
  EXPECT_NE(cluster_.first_group().backups[0], filling);
  EXPECT_EQ(cluster_.first_group().primaries, before_.primaries);
}

TEST_F(Stalls, AReportFromBeforeTheGroupChangedIsNotActedOn) {
  cluster_[Primary(0)].edit_heartbeat = [this](internal::Heartbeat& heartbeat) {
    heartbeat.set_map_version(0);
    heartbeat.add_stalls()->set_server(Raw(Backup(0)));
    heartbeat.mutable_stalls(0)->set_stalled_ms(5000);
  };
  cluster_.Run(kSecond);
  EXPECT_EQ(cluster_.first_group(), before_);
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
    HoldDecodes(cluster, false);
    ReportFills(cluster, FillReport::COMPLETE);
    cluster.Run(5 * kSecond);
    EXPECT_EQ(cluster.AcceptLoss().status(), absl::OkStatus());
    cluster.Run(5 * kSecond);
    EXPECT_EQ(cluster.status().state(), ClusterStatus::HEALTHY) << cluster.problems();
    EXPECT_TRUE(cluster.status().settled());
  }
}

}  // namespace
}  // namespace thermos
