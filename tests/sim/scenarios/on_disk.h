// The cluster of the disk's scenarios.
#pragma once

#include <string>

#include "tests/sim/scenarios/scenario.h"

namespace thermos {

// One group of 3+2 whose replies wait for the disk.
class OnDisk : public testing::Test {
 protected:
  void Put(const std::string& name, const std::string& value) {
    cluster.Put(name, value);
    data[name] = value;
  }

  void CutPowerAndRestart() {
    cluster.CutPower();
    cluster.Heal();
  }

  void RestartWithACopyOnAnotherServer() {
    cluster.HoldDecodes();
    cluster.FailOver(key);
    Put(key, "on a second disk, so that the first is read over the network");
    CutPowerAndRestart();
  }

  void ExpectAllData() {
    cluster.RunUntilHealthy();
    EXPECT_EQ(cluster.Read(data), data);
  }

  // Long enough to see that it does not end by itself.
  void ExpectUnavailable() {
    cluster.RunFor(3s);
    EXPECT_EQ(cluster.Status().state(), v1::ClusterStatus::UNAVAILABLE);
    EXPECT_TRUE(cluster.Call(GetOf(key), 1s).has_error());
  }

  Scenario cluster{{.groups = 1, .wal = WalMode::kSync}};
  Data data = cluster.Load(600);
  const std::string key = cluster.ColdKey(data);
};

}  // namespace thermos
