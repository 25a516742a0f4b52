// Servers that share machines: what status says, and where roles go.
#include <string_view>

#include "tests/unit/master/control/fake_cluster.h"

namespace thermos {
namespace {

using absl::StatusCode;
using testing::HasSubstr;

// Servers s1, s2 and so on, on the machines that the letters name.
void PutOnMachines(FakeCluster& cluster, std::string_view machines) {
  for (size_t index = 0; index < machines.size(); ++index) {
    const std::string name = "s" + std::to_string(index + 1);
    (cluster.servers.contains(name) ? cluster[name] : cluster.Start(name)).info.machine =
        machines[index];
  }
  cluster.Run(20 * kSecond);
}

TEST(Machines, OneMachineIsHealthyButItsLossIsNotSurvived) {
  FakeCluster cluster(5);
  PutOnMachines(cluster, "aaaaa");
  const v1::ClusterStatus status = cluster.status();
  EXPECT_EQ(status.state(), v1::ClusterStatus::HEALTHY);
  EXPECT_EQ(status.tolerates(), 2);
  EXPECT_EQ(cluster.problems(), "");
  EXPECT_EQ(status.servers(0).machine(), "a");
  EXPECT_EQ(status.machines().count(), 1);
  EXPECT_EQ(status.machines().tolerates(), 0);
  EXPECT_FALSE(status.machines().loss_survived());
  EXPECT_EQ(status.machines().reason(), "3+2 coding needs 3 machines, and every server is on a");
}

TEST(Machines, StatusCountsHowManyMayFail) {
  FakeCluster cluster(5);
  EXPECT_EQ(cluster.status().machines().count(), 5) << "an unknown machine is not shared";
  EXPECT_EQ(cluster.status().machines().tolerates(), 2);
  PutOnMachines(cluster, "aabcd");
  EXPECT_EQ(cluster.status().machines().tolerates(), 1);
  EXPECT_TRUE(cluster.status().machines().loss_survived());
  PutOnMachines(cluster, "aaabc");
  EXPECT_EQ(cluster.status().machines().tolerates(), 0);
  EXPECT_EQ(cluster.status().machines().reason(),
            "40 groups cannot do without a, because 3+2 coding needs 5 servers with at most 2 on "
            "any machine, and the cluster has 4: add 1 on machines that have fewer than 2");
}

TEST(Machines, StatusGoesByTheRolesAsTheyAreNow) {
  FakeCluster cluster(5);
  ASSERT_EQ(cluster.Set("moves", "manual"), absl::OkStatus());
  PutOnMachines(cluster, "aaabbc");
  EXPECT_THAT(cluster.status().machines().reason(), HasSubstr("until roles have moved"));
  ASSERT_EQ(cluster.Set("moves", "auto"), absl::OkStatus());
  cluster.Run(20 * kSecond);
  EXPECT_TRUE(cluster.status().machines().loss_survived());

  cluster.ReportFills(internal::FillReport::COPYING);
  cluster.Start("s6").info.machine = "c";
  cluster.Run(3 * kSecond);
  EXPECT_EQ(cluster.status().tolerates(), 1);
  EXPECT_THAT(cluster.status().machines().reason(),
              HasSubstr("without one of a, b, because they have yet to get all their backups"));
}

TEST(Machines, ADrainThatWouldMakeALossFatalNeedsForce) {
  FakeCluster cluster(5);
  PutOnMachines(cluster, "aaabbc");
  v1::DrainRequest request;
  request.set_server("s6");
  EXPECT_THAT(cluster.master().DrainServer(request).status(),
              FailsWith(StatusCode::kFailedPrecondition, "survive the loss of a machine"));
  request.set_force(true);
  ASSERT_EQ(cluster.master().DrainServer(request).status(), absl::OkStatus());
  cluster.Run(20 * kSecond);
  EXPECT_EQ(cluster.status().tolerates(), 2);
  EXPECT_FALSE(cluster.status().machines().loss_survived());
}

// With moves=manual, nothing would mend a role that went to the wrong machine.
TEST(Machines, RefillsAndHandOversKeepGroupsSpread) {
  for (const bool stops : {false, true}) {
    FakeCluster cluster(5);
    PutOnMachines(cluster, "aaaabbcc");
    ASSERT_EQ(cluster.Set("moves", "manual"), absl::OkStatus());
    cluster["s8"].info.leaving = stops;
    cluster["s8"].connected = stops;
    cluster.Run(20 * kSecond);
    const v1::ClusterStatus status = cluster.status();
    EXPECT_EQ(status.servers(7).primaries() + status.servers(7).backups(), 0);
    EXPECT_EQ(status.tolerates(), 2);
    EXPECT_TRUE(status.machines().loss_survived()) << status.machines().reason();
  }
}

TEST(Machines, AServerWithABadMachineNameIsRefused) {
  FakeCluster cluster(5);
  FakeServer& server = cluster.Start("s6");
  server.info.machine = "a\nb";
  EXPECT_THAT(cluster.Beat(server).refusal(), HasSubstr(R"(the machine "a\nb" must be)"));
}

}  // namespace
}  // namespace thermos
