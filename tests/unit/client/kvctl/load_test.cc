#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "client/kvctl/bench/load/histogram.h"
#include "client/kvctl/bench/load/runner.h"
#include "client/kvctl/bench/load/workload.h"

namespace thermos::kvctl {
namespace {

TEST(Histogram, IsWithinOnePercentAtAnySize) {
  for (uint64_t value = 0; value < UINT64_MAX / 2; value += value / 3 + 1) {
    Histogram histogram;
    histogram.Add(value);
    EXPECT_GE(histogram.Percentile(1), value);
    EXPECT_LE(histogram.Percentile(1), value + value / 100);
  }
}

TEST(Histogram, GivesPercentilesOfMergedCounts) {
  Histogram odd;
  Histogram even;
  for (uint64_t value = 1; value <= 200; ++value) (value % 2 == 1 ? odd : even).Add(value);
  odd.Merge(even);
  EXPECT_EQ(odd.Percentile(0.5), 100);
  EXPECT_EQ(odd.Percentile(0.99), 198);
}

TEST(Workload, PicksKeysByZipfsLaw) {
  const Workload workload(10'000, 8, /*zipf=*/true);
  double total = 0;
  for (int rank = 1; rank <= 10'000; ++rank) total += std::pow(rank, -0.99);
  double share = 0;
  for (uint64_t rank = 1; rank <= 5'000; ++rank) {
    share += std::pow(rank, -0.99) / total;
    ASSERT_LT(workload.Pick(share - 0.02), rank);
    ASSERT_GE(workload.Pick(share + 0.02), rank);
  }
}

TEST(Workload, PicksOnlyItsOwnKeys) {
  for (const uint64_t keys : {1, 2, 3, 1000}) {
    for (const bool zipf : {false, true}) {
      const Workload workload(keys, 0, zipf);
      EXPECT_EQ(workload.Pick(0), 0);
      EXPECT_EQ(workload.Pick(std::nextafter(1.0, 0.0)), keys - 1);
    }
  }
}

using std::chrono::milliseconds;
using std::chrono::seconds;

// Two servers, of which the first has three quarters of the slots, and a clock that only waiting
// moves. A batch takes `service` of its server, and none ends in the stall.
class FakeServers final : public Transport, public Clock {
 public:
  Instant Now() const override { return now_; }
  UnixMillis WallNow() const override { return 0; }
  const Layout& layout() const override { return layout_; }

  absl::Status Connect(size_t server) override {
    server_of_connection.push_back(server);
    return absl::OkStatus();
  }

  absl::Status Send(size_t connection, const Batch& batch) override {
    for (const KeyOperation& operation : batch.operations) {
      EXPECT_EQ(layout_.ServerOf(operation.key()), server_of_connection[connection]);
      keys_at[batch.server].insert(operation.number);
    }
    Instant end = now_ + service[batch.server];
    if (end >= stall_start && end < stall_end) end = stall_end;
    under_way_.insert({end, {connection, &batch}});
    return absl::OkStatus();
  }

  absl::Status Poll(Duration max_wait, ReplyCounts& counts,
                    absl::FunctionRef<void(size_t)> finished) override {
    now_ += max_wait;
    if (under_way_.empty() || under_way_.begin()->first > now_) return absl::OkStatus();
    const auto first = under_way_.extract(under_way_.begin());
    now_ = first.key();
    for (const KeyOperation& operation : first.mapped().second->operations) counts.Pass(operation);
    finished(first.mapped().first);
    return absl::OkStatus();
  }

  Measurement Run(const LoadOptions& options) {
    return *RunLoad(BatchGenerator::ForMeasuring(workload, layout_, 4, 0.5, 1), *this, options,
                    *this);
  }

  const Workload workload{10'001, 8, /*zipf=*/false};
  std::array<Duration, 2> service = {Duration(100), Duration(100)};
  Instant stall_start;
  Instant stall_end;
  std::vector<size_t> server_of_connection;
  std::array<std::multiset<uint32_t>, 2> keys_at;

 private:
  static Layout UnevenLayout() {
    std::vector<std::string> addresses(kSlotCount / 4 * 3, "large");
    addresses.resize(kSlotCount, "small");
    return Layout(addresses);
  }

  const Layout layout_ = UnevenLayout();
  Instant now_;
  std::multimap<Instant, std::pair<size_t, const Batch*>> under_way_;
};

TEST(RunLoad, LoadsEachKeyOnce) {
  FakeServers servers;
  ASSERT_TRUE(RunLoad(BatchGenerator::ForLoading(servers.workload, servers.layout(), 7), servers,
                      {}, servers)
                  .ok());
  std::set<uint32_t> keys(servers.keys_at[0].begin(), servers.keys_at[0].end());
  keys.insert(servers.keys_at[1].begin(), servers.keys_at[1].end());
  EXPECT_EQ(keys.size(), 10'001);
  EXPECT_EQ(servers.keys_at[0].size() + servers.keys_at[1].size(), 10'001);
}

TEST(RunLoad, SharesOutWorkByPopularityAndNotBySpeed) {
  FakeServers servers;
  servers.service[1] = milliseconds(1);
  const Measurement run = servers.Run({.clients = 8, .duration = seconds(1)});
  EXPECT_EQ(std::ranges::count(servers.server_of_connection, 0), 6);
  EXPECT_EQ(std::ranges::count(servers.server_of_connection, 1), 2);
  EXPECT_NEAR(1.0 * servers.keys_at[0].size() / run.counts.passed(), 0.75, 0.02);
}

TEST(RunLoad, KeepsSeveralBatchesOfEachClientUnderWay) {
  const auto passed = [](size_t batches) {
    return FakeServers()
        .Run({.clients = 4, .batches = batches, .duration = milliseconds(100)})
        .counts.passed();
  };
  EXPECT_NEAR(1.0 * passed(3) / passed(1), 3, 0.3);
}

TEST(RunLoad, AtAFixedRateAStallShowsInThePercentiles) {
  for (const uint64_t rate : {0, 4000}) {
    FakeServers servers;
    servers.stall_start = Instant(milliseconds(400));
    servers.stall_end = Instant(milliseconds(600));
    const Measurement run =
        servers.Run({.duration = seconds(1), .rate = rate, .timeout = seconds(1)});
    EXPECT_EQ(run.latency_us.Percentile(0.5), 100);
    if (rate == 0) {
      EXPECT_EQ(run.latency_us.Percentile(0.99), 100);
    } else {
      EXPECT_GT(run.latency_us.Percentile(0.9), 90'000);
      EXPECT_EQ(run.counts.passed(), 4000);
    }
  }
}

TEST(RunLoad, GivesUpOnARateThatIsOutOfReach) {
  const Measurement run =
      FakeServers().Run({.duration = seconds(100), .rate = 400'000, .timeout = milliseconds(100)});
  EXPECT_TRUE(absl::IsDeadlineExceeded(run.cut_short));
  EXPECT_LT(run.seconds, 1);
}

}  // namespace
}  // namespace thermos::kvctl
