#include "master/placement/roles.h"
#include "tests/unit/master/control/fake_cluster.h"

namespace thermos {
namespace {

using internal::FillReport;
using testing::HasSubstr;

// One group, and a spare server.
class Stalls : public testing::Test {
 protected:
  Stalls() { cluster_.ReportFills(FillReport::COPYING); }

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

TEST_F(Stalls, APrimaryStaysIfItsBackupIsShortOfMemory) {
  cluster_[Backup(0)].edit_heartbeat = [](internal::Heartbeat& heartbeat) {
    heartbeat.mutable_usage()->set_short_of_memory(true);
  };
  cluster_.Run(100 * kMillisecond);
  Complain(Primary(1), {Backup(0), Backup(1)}, 2100);
  EXPECT_EQ(cluster_.first_group().primaries, before_.primaries);
  EXPECT_FALSE(Holds(Backup(0)));
}

TEST_F(Stalls, APrimaryStaysIfAnotherComplainsToo) {
  Complain(Primary(0), {Backup(0)}, 1100);
  Complain(Primary(1), {Backup(0), Backup(1)}, 2100);
  EXPECT_EQ(cluster_.first_group().primaries, before_.primaries);
  EXPECT_FALSE(Holds(Backup(0)));
}

TEST_F(Stalls, TheLastSourceOfADecodeIsKept) {
  cluster_.LetDecodesFinish(false);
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

}  // namespace
}  // namespace thermos
