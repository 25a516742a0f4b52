// Taking servers off the list.
#include "tests/unit/master/control/fake_cluster.h"

namespace thermos {
namespace {

using absl::StatusCode;

class Forgetting : public testing::Test {
 protected:
  absl::Status Forget(const std::string& name) {
    v1::ForgetRequest request;
    request.set_server(name);
    return cluster_.master().ForgetServer(request).status();
  }

  void ExpectRefusal(const std::string& name, const char* cause) {
    const ClusterMap before = cluster_.map();
    EXPECT_THAT(Forget(name), FailsWith(StatusCode::kFailedPrecondition, cause));
    EXPECT_EQ(cluster_.map(), before);
  }

  void PlaceOnAndDrain(const std::string& name) {
    v1::MoveRequest move;
    move.set_server(name);
    ASSERT_EQ(cluster_.master().MoveRole(move).status(), absl::OkStatus());
    v1::DrainRequest drain;
    drain.set_server(name);
    ASSERT_EQ(cluster_.master().DrainServer(drain).status(), absl::OkStatus());
    cluster_.Run(10 * kSecond);
  }

  FakeCluster cluster_{6, {.bootstrap_servers = 6}};
};

TEST_F(Forgetting, ADrainedServerGoesOnceItHasStoppedAndLeavesNothingBehind) {
  ExpectRefusal("s6", "running and holds roles");
  PlaceOnAndDrain("s6");
  ExpectRefusal("s6", "stop it first");
  cluster_["s6"].connected = false;
  cluster_.Run(700 * kMillisecond);
  ExpectRefusal("s6", "not yet taken for dead");
  cluster_.Run(kSecond);

  ASSERT_EQ(Forget("s6"), absl::OkStatus());
  EXPECT_EQ(cluster_.status().servers_size(), 5);
  EXPECT_THAT(cluster_.log, testing::Contains(testing::EndsWith("s6 is forgotten")));
  ASSERT_EQ(cluster_.RestartMaster(), absl::OkStatus());
  cluster_.Run(2 * kSecond);
  EXPECT_EQ(cluster_.status().servers_size(), 5);
  EXPECT_TRUE(cluster_.map().drains.empty());
  EXPECT_TRUE(cluster_.map().placements.empty());
  EXPECT_THAT(Forget("s6"), FailsWith(StatusCode::kInvalidArgument, "no server"));
}

TEST_F(Forgetting, AServerThatWasOnlyCutOffJoinsAgain) {
  cluster_["s6"].connected = false;
  cluster_.Run(10 * kSecond);
  ASSERT_EQ(Forget("s6"), absl::OkStatus());
  cluster_.Run(kSecond);
  cluster_.ReconnectAll();
  cluster_.Run(15 * kSecond);
  EXPECT_EQ(cluster_.status().servers(5).primaries(), 20);
}

TEST_F(Forgetting, AServerOfAStoppedGroupStaysUntilItsLossIsAccepted) {
  for (const char* name : {"s1", "s2", "s3"}) cluster_[name].connected = false;
  cluster_.Run(10 * kSecond);
  ExpectRefusal("s1", "kvctl accept-loss");
  ASSERT_EQ(cluster_.AcceptLoss().status(), absl::OkStatus());
  EXPECT_EQ(Forget("s1"), absl::OkStatus());
}

TEST_F(Forgetting, AServerStaysWhileItsDiskHasPartOfANewestCopy) {
  for (auto& [name, server] : cluster_.servers) server.info.disk = DiskId{Raw(server.info.id)};
  cluster_.Run(kSecond);
  cluster_["s6"].connected = false;
  cluster_.Run(10 * kSecond);
  ExpectRefusal("s6", "20 partitions would still need the disk of s6");

  for (auto& [name, server] : cluster_.servers) {
    server.edit_heartbeat = [this](internal::Heartbeat& heartbeat) {
      for (PartitionId id{0}; Raw(id) < cluster_.map().partition_count(); id = Next(id)) {
        internal::DiskReport::Copy& copy = *heartbeat.mutable_disk()->add_checkpointed();
        copy.set_partition(Raw(id));
        copy.set_epoch(Raw(cluster_.map().primary(id).epoch));
      }
    };
  }
  cluster_.Run(300 * kMillisecond);
  EXPECT_EQ(Forget("s6"), absl::OkStatus());
}

}  // namespace
}  // namespace thermos
