#include <algorithm>

#include "master/placement/roles.h"
#include "tests/unit/master/control/fake_cluster.h"

namespace thermos {
namespace {

using absl::StatusCode;
using testing::HasSubstr;
using v1::ClusterStatus;
using Loss = v1::AcceptLossResponse::Loss;

// One group of 3+2, whose decodes wait until a test lets them finish.
class AcceptLoss : public testing::Test {
 protected:
  AcceptLoss() { cluster_.LetDecodesFinish(false); }

  ServerId Primary(int member) const { return before_.primaries[member].server; }
  ServerId Backup(int row) const { return before_.backups[row].server; }
  const Group& group() const { return cluster_.first_group(); }

  void Lose(const std::vector<ServerId>& servers) {
    cluster_.Disconnect(servers);
    cluster_.Run(2 * kSecond);
  }
  ServerId StartSpare(const std::string& name) {
    FakeServer& spare = cluster_.Start(name);
    spare.decodes = false;
    cluster_.Run(200 * kMillisecond);
    return spare.info.id;
  }

  FakeCluster cluster_{5, {.partitions = 3}};
  const Group before_ = cluster_.first_group();
};

TEST_F(AcceptLoss, DoesNothingToAHealthyCluster) {
  EXPECT_EQ(cluster_.AcceptLoss()->losses_size(), 0);
  EXPECT_EQ(cluster_.map().version, 1);
}

TEST_F(AcceptLoss, ListsFirstAndNeedsKServers) {
  Lose({Primary(0), Primary(1), Backup(0)});
  const ClusterMap stopped = cluster_.map();
  const v1::AcceptLossResponse list = cluster_.AcceptLoss(/*dry_run=*/true).value();
  ASSERT_EQ(list.losses_size(), 2);
  EXPECT_EQ(list.losses(1).partition(), 1);
  EXPECT_EQ(list.losses(1).server(), cluster_[Primary(1)].info.name);
  EXPECT_EQ(list.losses(1).extent(), Loss::COLD_KEYS);
  EXPECT_THAT(cluster_.AcceptLoss().status(),
              FailsWith(StatusCode::kFailedPrecondition, "start 1 more"));
  EXPECT_EQ(cluster_.map(), stopped);
}

TEST_F(AcceptLoss, KeepsWhatIsLeftAndEndsAllDecodesTogether) {
  Lose({Primary(0), Primary(1), Backup(0)});
  const ServerId spare = StartSpare("spare");
  ASSERT_EQ(cluster_.AcceptLoss().status(), absl::OkStatus());
  const Group accepted{
      .primaries = {{Backup(1), Epoch{2}, true}, {spare, Epoch{2}, true}, before_.primaries[2]},
      .backups = {{}, before_.backups[1]},
      .loss_accepted = true};
  EXPECT_EQ(group(), accepted);

  StartSpare("another");
  cluster_[Backup(1)].decodes = true;
  cluster_.Run(kSecond);
  EXPECT_EQ(group(), accepted);
  EXPECT_EQ(cluster_.status().state(), ClusterStatus::RECOVERING);

  cluster_["another"].connected = false;
  cluster_.Run(2 * kSecond);
  cluster_.LetDecodesFinish(true);
  cluster_.Run(kSecond);
  EXPECT_FALSE(IsDecoding(group()) || group().loss_accepted);
  EXPECT_TRUE(std::ranges::all_of(group().backups, &BackupRole::vacant));
}

TEST_F(AcceptLoss, AFurtherDeathStopsTheGroupAgain) {
  Lose({Primary(0), Backup(0), Backup(1)});
  const ServerId spare = StartSpare("spare");
  EXPECT_EQ(cluster_.AcceptLoss()->losses(0).extent(), Loss::ALL_KEYS);
  Lose({spare});
  EXPECT_TRUE(group().stopped);
  const ServerId next = StartSpare("next");
  ASSERT_EQ(cluster_.AcceptLoss().status(), absl::OkStatus());
  EXPECT_EQ(
      group().primaries[0],
      (PrimaryRole{.server = next, .epoch = Epoch{3}, .decoding = true, .lost_before = Epoch{3}}));
}

TEST_F(AcceptLoss, DamagedBlocksMakeTheGroupUnavailableUntilAccepted) {
  cluster_[Backup(0)].damaged_bytes = cluster_[Backup(1)].damaged_bytes = 1;
  cluster_.LetDecodesFinish(true);
  Lose({Primary(0)});
  EXPECT_EQ(cluster_.status().state(), ClusterStatus::UNAVAILABLE);
  EXPECT_THAT(cluster_.problems(), HasSubstr("checksums"));
  const ServerId primary = group().primaries[0].server;
  EXPECT_EQ(cluster_.AcceptLoss()->losses_size(), 1);
  cluster_.Run(2 * kSecond);
  EXPECT_EQ(group().primaries[0], (PrimaryRole{primary, Epoch{2}, false}));
  EXPECT_EQ(cluster_.status().state(), ClusterStatus::DEGRADED);
}

TEST_F(AcceptLoss, ThePolicyActsAfterItsDelay) {
  ASSERT_EQ(cluster_.Set("accept_loss_after", "5s"), absl::OkStatus());
  StartSpare("spare");
  Lose({Primary(0), Backup(0), Backup(1)});
  cluster_.Run(3500 * kMillisecond);
  EXPECT_TRUE(group().stopped);
  cluster_.Run(kSecond);
  EXPECT_TRUE(group().loss_accepted);
}

TEST_F(AcceptLoss, ThePolicyWaitsWhileServersAreComingBack) {
  ASSERT_EQ(cluster_.Set("accept_loss_after", "1s"), absl::OkStatus());
  const ServerId spare = StartSpare("spare");
  Lose({Primary(0), Backup(0), Backup(1), spare});
  cluster_.Run(5 * kSecond);
  cluster_[spare].connected = true;
  cluster_.Run(500 * kMillisecond);
  cluster_.ReconnectAll();
  cluster_.Run(3 * kSecond);
  EXPECT_EQ(group(), before_);
}

TEST(LeaseWithoutBackups, OutlivesALoweredTimeOutAndARestartOfTheMaster) {
  FakeCluster cluster(1,
                      {.data_shards = 1,
                       .parity_shards = 0,
                       .settings = {.failure_timeout = 20 * kSecond, .moves = MoveMode::kManual}});
  const Instant lease_ends = cluster.Now() + Duration(cluster.Beat(cluster["s1"]).lease_us());
  ASSERT_EQ(cluster.Set("failure_timeout", "1s"), absl::OkStatus());
  ASSERT_EQ(cluster.Set("accept_loss_after", "1ms"), absl::OkStatus());
  ASSERT_EQ(cluster.RestartMaster(), absl::OkStatus());
  const ServerId spare = cluster.Start("s2").info.id;
  cluster.Run(3 * kSecond);
  cluster["s1"].connected = false;
  cluster.Run(lease_ends - cluster.Now());
  EXPECT_TRUE(cluster.first_group().stopped);
  EXPECT_THAT(cluster.AcceptLoss().status(), FailsWith(StatusCode::kFailedPrecondition, "lease"));
  cluster.Run(5 * kSecond);
  EXPECT_EQ(cluster.first_group().primaries[0].server, spare);
}

}  // namespace
}  // namespace thermos
