// A vacant backup role is filled, and things go wrong meanwhile.
#include <algorithm>

#include "cacheserver/roles/roles.h"
#include "tests/sim/scenarios/scenario.h"

namespace thermos {
namespace {

class Filling : public testing::Test {
 protected:
  Filling() {
    cluster.BackupOf("a", 0).Crash();
    cluster.RunUntilHalfFilled();
  }

  Scenario cluster{{.spare_servers = 1, .groups = 1}};
  Data data = cluster.Load(400);
};

TEST_F(Filling, HalfFilledBackupNeverTakesOver) {
  const SimServer& half_filled = cluster.BackupOf("a", 0);
  const SimServer& complete = cluster.BackupOf("a", 1);
  EXPECT_EQ(cluster.Status().tolerates(), 1);
  cluster.FailOver("a");
  EXPECT_EQ(&cluster.PrimaryOf("a"), &complete);
  EXPECT_EQ(cluster.Read(data), data);

  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_EQ(&cluster.BackupOf("a", 0), &half_filled);
}

TEST_F(Filling, HalfFilledBackupDoesNotKeepAGroupGoing) {
  cluster.BackupOf("a", 1).Crash();
  cluster.PrimaryOf("a").Crash();
  cluster.RunUntilState(v1::ClusterStatus::UNAVAILABLE);
  cluster.RunFor(200ms);
  SimServer& half_filled = cluster.BackupOf("a", 0);
  cluster.RunUntil("it hears that the group has stopped", [&] {
    return half_filled.node().map()->group(cluster.PartitionOf("a")).stopped;
  });
  EXPECT_THAT(cluster.Ask(half_filled, GetOf("a")), FailsWith(v1::Error::CLUSTER_DOWN));
}

TEST_F(Filling, ReceiverDies) {
  cluster.BackupOf("a", 0).Crash();
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_EQ(cluster.Read(data), data);
}

TEST_F(Filling, WritesMeanwhileReachTheNewBackup) {
  Data kept;
  int count = 0;
  for (const auto& [key, value] : data) {
    if (++count % 5 == 0) cluster.Delete(key);
    if (count % 5 == 1) cluster.Put(key, kept[key] = "new");
    if (count % 5 > 1) kept[key] = value;
  }
  cluster.Heal();
  cluster.RunUntilHealthy();
  cluster.BackupOf("a", 1).Crash();
  cluster.PrimaryOf("a").Crash();
  EXPECT_EQ(cluster.Read(data), kept);
}

// Only the extent's bitmap tells the new backup of it.
TEST(Fill, ColdKeyDeletedBeforehandStaysDeleted) {
  Scenario cluster({.spare_servers = 1, .groups = 1});
  Data data = cluster.Load(400);
  const std::string key = cluster.ColdKey(data);
  cluster.Delete(key);
  const Data before = data;
  data.erase(key);

  cluster.BackupOf(key, 0).Crash();
  cluster.RunUntilHalfFilled();
  cluster.Heal();
  cluster.RunUntilHealthy();
  cluster.BackupOf(key, 1).Crash();
  cluster.PrimaryOf(key).Crash();
  EXPECT_EQ(cluster.Read(before), data);
}

TEST(StalledFill, LeavesTheSendersLogBoundedAndThenFreed) {
  Scenario cluster(
      {.spare_servers = 1, .groups = 1, .block_bytes = 1024, .settings = {.hot_fraction = 1}});
  std::string large(256 * kKiB, 'x');
  const auto log_bytes = [&cluster] {
    const auto primary = cluster.PrimaryOf("a").FindPrimary(cluster.PartitionOf("a"));
    return primary->log().end() - primary->log().buffer().start();
  };
  cluster.Load(3000);
  cluster.BackupOf("a").Crash();
  cluster.RunUntilHalfFilled();
  cluster.RunFor(50ms);

  size_t most = 0;
  for (size_t written = 0; written < 3 * ReplicatedLog::kBacklogBytes; written += large.size()) {
    large.assign(large.size(), static_cast<char>(large[0] + 1));  // Or a patch would do.
    cluster.Put("a", large);
    most = std::max(most, log_bytes());
  }
  EXPECT_GT(most, ReplicatedLog::kWindowBytes);
  EXPECT_LT(most, ReplicatedLog::kBacklogBytes + 2 * large.size());
  cluster.RunUntil("the log is freed", [&] { return log_bytes() == 0; });
  cluster.Heal();
  cluster.RunUntilHealthy();
}

}  // namespace
}  // namespace thermos
