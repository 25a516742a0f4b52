// Several servers share a machine, and die with it.
#include "tests/sim/scenarios/scenario.h"

namespace thermos {
namespace {

// Machine a has half of the eight servers, so roles placed by share alone would crowd it.
SimOptions UnevenMachines() {
  SimOptions options{.spare_servers = 3, .groups = 8};
  for (int index = 0; index < 8; ++index) {
    options.machines["s" + std::to_string(index + 1)] = "aaaabbcc"[index];
  }
  return options;
}

void CrashMachine(Scenario& cluster, const std::string& machine) {
  for (SimServer* server : cluster.servers()) {
    if (server->info().machine == machine) server->Crash();
  }
}

TEST(SharedMachines, EachMachineDiesInTurnAndNothingIsLost) {
  Scenario cluster(UnevenMachines());
  Data data = cluster.Load(400);
  for (const char* machine : {"b", "a", "c"}) {
    ASSERT_TRUE(cluster.Status().machines().loss_survived());
    CrashMachine(cluster, machine);
    EXPECT_EQ(cluster.Read(data), data);
    cluster.Put(machine, data[machine] = "written while it is down");
    cluster.RunFor(2s);
    EXPECT_FALSE(cluster.Status().machines().loss_survived());
    cluster.Heal();
    cluster.RunUntilHealthy();
  }
  EXPECT_EQ(cluster.Read(data), data);
}

TEST(SharedMachines, AMachineDiesRightAfterADrain) {
  Scenario cluster(UnevenMachines());
  const Data data = cluster.Load(400);
  ASSERT_EQ(cluster.Configure("moves", "manual"), absl::OkStatus());
  ASSERT_EQ(cluster.DrainServer("s8"), absl::OkStatus());
  cluster.RunUntilHealthy();
  CrashMachine(cluster, "a");
  EXPECT_EQ(cluster.Read(data), data);
}

}  // namespace
}  // namespace thermos
