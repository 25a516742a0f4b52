#include <algorithm>

#include "master/placement/roles.h"
#include "master/repair/mover.h"
#include "tests/unit/master/control/fake_cluster.h"

namespace thermos {
namespace {

using absl::StatusCode;
using internal::FillReport;
using testing::Each;
using testing::ElementsAre;
using testing::HasSubstr;

std::vector<uint32_t> Primaries(const FakeCluster& cluster) {
  std::vector<uint32_t> counts;
  const v1::ClusterStatus status = cluster.status();
  for (const auto& server : status.servers()) counts.push_back(server.primaries());
  return counts;
}

size_t MovesUnderWay(const FakeCluster& cluster) {
  return std::ranges::count_if(cluster.map().groups,
                               [](const Group& group) { return group.move.has_value(); });
}

absl::Status DrainServer(FakeCluster& cluster, const std::string& name, bool force = false,
                         bool undo = false) {
  v1::DrainRequest request;
  request.set_server(name);
  request.set_force(force);
  request.set_undo(undo);
  return cluster.master().DrainServer(request).status();
}

absl::Status MoveRole(FakeCluster& cluster, uint32_t partition, const std::string& server,
                      const std::string& replaced_backup = "") {
  v1::MoveRequest request;
  request.set_partition(partition);
  request.set_server(server);
  request.set_replaced_backup(replaced_backup);
  return cluster.master().MoveRole(request).status();
}

TEST(Moves, AJoinIsPacedAndLeavesTheClusterHealthyButNotSettled) {
  FakeCluster cluster(5);
  cluster.ReportFills(FillReport::COPYING);
  cluster.Start("s6");
  cluster.Run(kSecond);
  EXPECT_EQ(MovesUnderWay(cluster), Mover::kMaxMovesPerServer);
  EXPECT_EQ(cluster.status().moving().roles(), 33);
  EXPECT_EQ(cluster.status().state(), v1::ClusterStatus::HEALTHY);
  EXPECT_FALSE(cluster.status().settled());

  cluster.ReportFills(FillReport::COMPLETE);
  cluster.Run(10 * kSecond);
  EXPECT_THAT(Primaries(cluster), Each(20));
  EXPECT_TRUE(cluster.status().settled());
}

TEST(Moves, AServerNearItsLimitTakesOneRoleAtATime) {
  FakeCluster cluster(5);
  cluster.ReportFills(FillReport::COPYING);
  cluster.Start("s6").edit_heartbeat = [](internal::Heartbeat& heartbeat) {
    heartbeat.mutable_usage()->set_max_memory_bytes(1000 * kMiB);
    heartbeat.mutable_usage()->set_rss_bytes(910 * kMiB);
  };
  cluster.Run(kSecond);
  EXPECT_EQ(MovesUnderWay(cluster), 1);

  cluster.ReportFills(FillReport::COMPLETE);
  cluster.Run(40 * kSecond);
  EXPECT_THAT(Primaries(cluster), Each(20));
}

// A new server tells its room only once it has a map, which is after the first plan for that map.
TEST(Moves, AreDueFromTheHeartbeatThatReportsRoomForThem) {
  FakeCluster cluster(5);
  for (auto& [name, server] : cluster.servers) {
    server.edit_heartbeat = [&cluster](internal::Heartbeat& heartbeat) {
      for (uint32_t partition = 0; partition < cluster.map().partition_count(); ++partition) {
        internal::PartitionSize& size = *heartbeat.mutable_usage()->add_partitions();
        size.set_partition(partition);
        size.set_hot_bytes(kMiB);
      }
    };
  }
  cluster.Run(kSecond);
  FakeServer& joiner = cluster.Start("s6");
  cluster.Run(kSecond);
  ASSERT_EQ(Primaries(cluster).back(), 0);
  ASSERT_TRUE(cluster.status().settled());

  joiner.edit_heartbeat = [](internal::Heartbeat& heartbeat) {
    heartbeat.mutable_usage()->set_room_bytes(1024 * kMiB);
  };
  cluster.Beat(joiner);
  EXPECT_FALSE(cluster.status().settled());
  cluster.Run(10 * kSecond);
  EXPECT_THAT(Primaries(cluster), Each(20));
  EXPECT_TRUE(cluster.status().settled());
}

TEST(Moves, ServersThatReturnGetTheirPrimariesBackBySwaps) {
  FakeCluster cluster(5);
  cluster.servers.erase("s2");
  cluster.servers.erase("s4");
  cluster.Run(3 * kSecond);
  cluster.Start("s2");
  cluster.Start("s4");
  cluster.Run(15 * kSecond);
  EXPECT_THAT(Primaries(cluster), Each(24));
  EXPECT_TRUE(cluster.status().settled());
}

TEST(Moves, TheSettingChoosesWhichBegin) {
  FakeCluster cluster(5, {.settings = {.moves = MoveMode::kPaused}});
  cluster.Start("s6");
  cluster.Run(kSecond);
  ASSERT_EQ(MoveRole(cluster, 0, "s6"), absl::OkStatus());
  cluster.Run(kSecond);
  EXPECT_EQ(Primaries(cluster).back(), 0);
  EXPECT_THAT(cluster.problems(), HasSubstr("moves are paused"));
  ASSERT_EQ(cluster.Set("moves", "manual"), absl::OkStatus());
  cluster.Run(2 * kSecond);
  EXPECT_EQ(Primaries(cluster).back(), 1);
  EXPECT_TRUE(cluster.status().settled());
}

TEST(Drains, OneIsRememberedByNameUntilItIsUndone) {
  FakeCluster cluster(6, {.bootstrap_servers = 6});
  ASSERT_EQ(DrainServer(cluster, "s6"), absl::OkStatus());
  cluster.Run(10 * kSecond);
  ASSERT_EQ(cluster.RestartMaster(), absl::OkStatus());
  cluster.Start("s6");
  cluster.Run(5 * kSecond);
  EXPECT_THAT(Primaries(cluster), ElementsAre(24, 24, 24, 24, 24, 0));
  EXPECT_EQ(cluster.status().servers(5).backups(), 0);
  EXPECT_TRUE(cluster.status().servers(5).drained());

  ASSERT_EQ(DrainServer(cluster, "s6", /*force=*/false, /*undo=*/true), absl::OkStatus());
  cluster.Run(10 * kSecond);
  EXPECT_THAT(Primaries(cluster), Each(20));
}

TEST(Drains, OneThatCostsProtectionNeedsForceAndNoneLosesData) {
  FakeCluster cluster(5);
  EXPECT_THAT(DrainServer(cluster, "s9"), FailsWith(StatusCode::kInvalidArgument, "no server"));
  EXPECT_THAT(DrainServer(cluster, "s1"),
              FailsWith(StatusCode::kFailedPrecondition, "tolerate 1 failure in place of 2"));
  ASSERT_EQ(DrainServer(cluster, "s1", /*force=*/true), absl::OkStatus());
  ASSERT_EQ(DrainServer(cluster, "s2", /*force=*/true), absl::OkStatus());
  EXPECT_THAT(DrainServer(cluster, "s3", /*force=*/true),
              FailsWith(StatusCode::kFailedPrecondition, "the data needs 3"));
  cluster.Run(10 * kSecond);
  EXPECT_THAT(Primaries(cluster), ElementsAre(0, 0, 40, 40, 40));
  EXPECT_TRUE(cluster.status().settled());
}

TEST(Zones, StatusSaysWhetherALossIsSurvivedAndADrainRespectsIt) {
  FakeCluster cluster(5);
  EXPECT_EQ(cluster.status().zones().count(), 0);
  int index = 0;
  for (auto& [name, server] : cluster.servers) server.info.zone = "aaabb"[index++];
  cluster.Run(kSecond);
  EXPECT_FALSE(cluster.status().zones().loss_survived());
  EXPECT_THAT(cluster.status().zones().reason(), HasSubstr("40 groups cannot do without a"));
  EXPECT_THAT(cluster.status().zones().reason(), HasSubstr("add 1 in zones"));

  cluster.Start("s6").info.zone = "c";
  cluster.Run(15 * kSecond);
  EXPECT_TRUE(cluster.status().zones().loss_survived());
  EXPECT_THAT(DrainServer(cluster, "s6"), FailsWith(StatusCode::kFailedPrecondition, "a zone"));
  EXPECT_EQ(DrainServer(cluster, "s1"), absl::OkStatus());
}

TEST(Leaving, AServerIsDismissedWhenItsRolesAreGone) {
  FakeCluster cluster(5);
  cluster.ReportFills(FillReport::COPYING);
  cluster["s1"].info.leaving = true;
  cluster.Run(kSecond);
  EXPECT_FALSE(cluster["s1"].last_answer.dismissed());
  EXPECT_EQ(cluster.status().servers(0).backups(), 16);

  cluster.ReportFills(FillReport::COMPLETE);
  cluster.Run(5 * kSecond);
  EXPECT_TRUE(cluster["s1"].last_answer.dismissed());
  EXPECT_EQ(Primaries(cluster).front() + cluster.status().servers(0).backups(), 0);
  EXPECT_EQ(cluster.status().tolerates(), 1);
}

TEST(Leaving, NobodyWaitsWhenAllStopOrNobodyHasMemory) {
  for (const bool all_stop : {true, false}) {
    FakeCluster cluster(5);
    const std::vector<Group> before = cluster.map().groups;
    for (auto& [name, server] : cluster.servers) {
      server.info.leaving = all_stop || name == "s1";
      server.edit_heartbeat = [all_stop](internal::Heartbeat& heartbeat) {
        heartbeat.mutable_usage()->set_short_of_memory(!all_stop);
      };
    }
    cluster.Run(300 * kMillisecond);
    EXPECT_EQ(cluster["s1"].last_answer.dismissed(), all_stop);
    cluster.Run(3 * kSecond);
    EXPECT_TRUE(cluster["s1"].last_answer.dismissed());
    EXPECT_TRUE(!all_stop || cluster.map().groups == before);
  }
}

TEST(Leaving, ANewMasterListensBeforeItDismissesAnyone) {
  FakeCluster cluster(5);
  cluster["s1"].info.leaving = true;
  ASSERT_EQ(cluster.RestartMaster(), absl::OkStatus());
  EXPECT_FALSE(cluster.Beat(cluster["s1"]).dismissed());
}

// One group, whose first primary is moving to s6.
class OneMove : public testing::Test {
 protected:
  OneMove() {
    cluster_.ReportFills(FillReport::COPYING);
    cluster_.Start("s6");
    cluster_.Run(200 * kMillisecond);
    EXPECT_EQ(MoveRole(cluster_, 0, "s6"), absl::OkStatus());
    cluster_.Run(200 * kMillisecond);
    EXPECT_TRUE(cluster_.first_group().move);
  }

  FakeServer& source() { return cluster_[before_.primaries[0].server]; }
  void RunUntilHandingOver() {
    source().hands_over = false;
    cluster_.ReportFills(FillReport::COMPLETE);
    cluster_.Run(200 * kMillisecond);
    EXPECT_TRUE(cluster_.first_group().move.value().handing_over);
  }

  FakeCluster cluster_{5, {.partitions = 3}};
  const Group before_ = cluster_.first_group();
};

TEST_F(OneMove, IsCommittedAsSoonAsTheOldPrimaryHasStopped) {
  RunUntilHandingOver();
  EXPECT_EQ(cluster_.first_group().primaries, before_.primaries);
  source().hands_over = true;
  cluster_.Beat(source());
  ASSERT_TRUE(cluster_.master().TickIsUrgent());
  cluster_.master().Tick();
  EXPECT_EQ(cluster_.first_group().primaries[0],
            (PrimaryRole{cluster_["s6"].info.id, Epoch{2}, false, true}));
  EXPECT_FALSE(cluster_.first_group().move);
}

TEST_F(OneMove, IsCancelledWhenTheHandOverHangs) {
  RunUntilHandingOver();
  cluster_.Run(kSecond);
  EXPECT_EQ(cluster_.first_group(), before_);
}

TEST_F(OneMove, IsCancelledWithoutProgress) {
  cluster_.Run(31 * kSecond);
  EXPECT_EQ(cluster_.first_group(), before_);
}

TEST_F(OneMove, IsTriedAgainAWhileAfterItFails) {
  cluster_.ReportFills(FillReport::FAILED);
  cluster_.Run(2 * kSecond);
  EXPECT_EQ(cluster_.first_group(), before_);
  EXPECT_FALSE(cluster_.status().settled());
  cluster_.ReportFills(FillReport::COMPLETE);
  cluster_.Run(5 * kSecond);
  EXPECT_EQ(cluster_.first_group().primaries[0].server, cluster_["s6"].info.id);
}

TEST_F(OneMove, IsCancelledWhenTheHeirIsShortOfMemory) {
  cluster_["s6"].edit_heartbeat = [](internal::Heartbeat& heartbeat) {
    heartbeat.mutable_usage()->set_short_of_memory(true);
  };
  cluster_.Run(7 * kSecond);
  EXPECT_EQ(cluster_.first_group(), before_);
  EXPECT_THAT(cluster_.problems(), HasSubstr("cannot move to s6"));
}

TEST_F(OneMove, IsCancelledByAFailover) {
  cluster_.Disconnect({before_.backups[0].server});
  cluster_.Run(1500 * kMillisecond);
  EXPECT_FALSE(cluster_.first_group().move);
  EXPECT_EQ(cluster_.first_group().primaries, before_.primaries);
}

TEST_F(OneMove, BadRequestsChangeNothing) {
  const uint64_t version = cluster_.map().version;
  const std::string backup = cluster_[before_.backups[0].server].info.name;
  const std::string other = cluster_[before_.backups[1].server].info.name;
  const auto invalid = [](const char* text) {
    return FailsWith(StatusCode::kInvalidArgument, text);
  };
  EXPECT_THAT(MoveRole(cluster_, 3, "s6"), invalid("0 to 2"));
  EXPECT_THAT(MoveRole(cluster_, 0, "s7"), invalid("no server"));
  EXPECT_THAT(MoveRole(cluster_, 0, backup, "s6"), invalid("not a backup"));
  EXPECT_THAT(MoveRole(cluster_, 0, backup, other), invalid("already"));
  EXPECT_EQ(cluster_.map().version, version);
}

}  // namespace
}  // namespace thermos
