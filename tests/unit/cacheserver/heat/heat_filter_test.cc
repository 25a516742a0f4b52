#include "cacheserver/heat/heat_filter.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>
#include <set>
#include <string>
#include <vector>

#include "cacheserver/heat/heat.h"
#include "cacheserver/heat/sample_pool.h"
#include "tests/unit/cacheserver/store/test_store.h"

namespace thermos {
namespace {

constexpr size_t kKeyCount = 30'000;
constexpr size_t kHeatBlockBytes = 1024;

// Does with a store and a filter what a primary does.
class Partition {
 public:
  explicit Partition(double hot_fraction, size_t key_count = kKeyCount, size_t value_bytes = 32,
                     size_t block_bytes = kHeatBlockBytes)
      : test(block_bytes), filter(test.store, block_bytes, 1), hot_fraction_(hot_fraction) {
    for (size_t i = 0; i < key_count; ++i) keys_.push_back(NumberedKey(i));
    // The order of loading must say nothing of a key's rank.
    std::ranges::shuffle(keys_, random_);
    for (size_t i = 0; i < key_count; ++i) Write(i, value_bytes);
    std::ranges::shuffle(keys_, random_);
  }

  void Write(size_t rank, size_t value_bytes = 32) {
    filter.OnWrite(test.Put(keys_[rank], std::string(value_bytes, 'v')).entry);
    Maintain();
  }

  void Read(size_t rank) {
    const Entry entry = test.Find(keys_[rank]).value();
    if (filter.OnRead(entry)) {
      test.Put(keys_[rank], std::string(entry.object().value));
      ++promotions;
    }
    Maintain();
  }

  void Read(const std::vector<double>& weights, size_t reads_per_key) {
    std::discrete_distribution<size_t> ranks(weights.begin(), weights.end());
    for (size_t i = 0; i < reads_per_key * keys_.size(); ++i) Read(ranks(random_));
  }

  bool IsCold(size_t rank) { return test.Find(keys_[rank])->cold(); }

  // The share of reads that the replicated keys serve, over that of the best set of as many keys.
  double Quality(std::vector<double> weights) {
    double served = 0;
    int count = 0;
    for (size_t rank = 0; rank < keys_.size(); ++rank) {
      if (IsCold(rank)) continue;
      served += weights[rank];
      ++count;
    }
    std::ranges::sort(weights, std::greater());
    return served / std::accumulate(weights.begin(), weights.begin() + count, 0.0);
  }

  TestStore test;
  HeatFilter filter;
  size_t promotions = 0;

 private:
  void Maintain() {
    for (std::vector<Entry> chosen; !(chosen = filter.ChooseToSeal(hot_fraction_)).empty();) {
      std::set<std::string_view> distinct;
      for (const Entry& entry : chosen) {
        ASSERT_FALSE(entry.cold());
        ASSERT_TRUE(distinct.insert(entry.object().key).second);
      }
      test.Seal(chosen);
      test.Settle();
    }
    filter.Decay({});
  }

  const double hot_fraction_;
  std::mt19937 random_{1};
  std::vector<std::string> keys_;
};

std::vector<double> Zipf(double skew) {
  std::vector<double> weights(kKeyCount);
  for (size_t rank = 0; rank < kKeyCount; ++rank) weights[rank] = std::pow(rank + 1, -skew);
  return weights;
}

TEST(HeatFilter, ComesWithinAPercentOfTheBestSet) {
  for (const auto& [skew, hot_fraction] : {std::pair(0.99, 0.10), std::pair(0.88, 0.15)}) {
    Partition partition(hot_fraction);
    partition.Read(Zipf(skew), 20);
    EXPECT_GE(partition.Quality(Zipf(skew)), 0.99) << skew;
    EXPECT_LT(partition.filter.ExcessBytes(hot_fraction), kHeatBlockBytes);
  }
}

TEST(HeatFilter, OutlastsAScanAndFollowsAHotSetThatMoves) {
  Partition partition(0.1);
  std::vector<double> weights = Zipf(0.99);
  partition.Read(weights, 20);
  for (size_t rank = 0; rank < kKeyCount; ++rank) partition.Read(rank);
  EXPECT_GE(partition.Quality(weights), 0.99);

  std::ranges::reverse(weights);
  ASSERT_LT(partition.Quality(weights), 0.1);
  partition.Read(weights, 5);
  EXPECT_GE(partition.Quality(weights), 0.8);
  partition.Read(weights, 35);
  EXPECT_GE(partition.Quality(weights), 0.98);
}

TEST(HeatFilter, UniformReadsHardlyMoveAnything) {
  constexpr size_t kFewKeys = 10'000;
  Partition partition(0.1, kFewKeys);
  partition.Read(std::vector<double>(kFewKeys, 1), 60);
  EXPECT_LT(partition.promotions, 60 * kFewKeys / 1000);
}

TEST(HeatFilter, AColdKeyThatIsReadOftenBecomesWarm) {
  Partition partition(0, 200);
  size_t rank = 0;
  while (!partition.IsCold(rank)) ++rank;
  partition.Read(rank);
  EXPECT_TRUE(partition.IsCold(rank));
  for (int i = 0; i < 5; ++i) partition.Read(rank);
  EXPECT_FALSE(partition.IsCold(rank));
}

TEST(HeatFilter, KeysThatAreWrittenOftenStayReplicated) {
  Partition partition(0.1, 5000);
  for (size_t i = 0; i < 4000; ++i) {
    partition.Write(i % 100);
    partition.Write(100 + i);
  }
  for (size_t rank = 0; rank < 100; ++rank) EXPECT_FALSE(partition.IsCold(rank)) << rank;
}

TEST(HeatFilter, BudgetRunsFromTwoBlocksToEverything) {
  const Partition none(0, 1000);
  EXPECT_GT(none.test.store.hot_live_bytes(), kHeatBlockBytes);
  EXPECT_LT(none.test.store.hot_live_bytes(), 3 * kHeatBlockBytes);
  EXPECT_EQ(Partition(1, 1000).test.store.cold_bytes(), 0U);
}

TEST(HeatFilter, LoadingLargeValuesFillsExtentsWell) {
  for (const size_t value_bytes : {4 * kKiB, 16 * kKiB, kMiB}) {
    const Partition partition(0.1, 32 * kMiB / value_bytes, value_bytes, 32 * kKiB);
    const Store& store = partition.test.store;
    EXPECT_LT(store.cold_bytes(), store.cold_live_bytes() * 106 / 100) << value_bytes;
  }
}

TEST(HeatFilter, AMixOfSmallAndLargeValuesFillsExtentsWell) {
  Partition partition(0.1, 10'000);
  for (size_t rank = 0; rank < 10'000; ++rank) partition.Write(rank, rank % 30 == 0 ? 600 : 32);
  // A tenth may be dead, and a 32nd empty.
  const Store& store = partition.test.store;
  EXPECT_LT(store.cold_bytes(), store.cold_live_bytes() * 115 / 100);
}

TEST(HeatFilter, DecayHalvesEveryCountOnceAndThenRests) {
  TestStore test;
  HeatFilter filter(test.store, kHeatBlockBytes, 1);
  EXPECT_FALSE(filter.Decay({}));
  for (size_t i = 0; i < 10'000; ++i) {
    const Entry entry = test.Put(NumberedKey(i), "").entry;
    for (int read = 0; read < 20; ++read) filter.OnRead(entry);
  }
  int steps = 0;
  while (filter.Decay({})) ++steps;
  EXPECT_GT(steps, 1);
  for (size_t i = 0; i < 10'000; ++i)
    ASSERT_EQ(Heat::Of(test.Find(NumberedKey(i))->heat()).count, 10);
}

TEST(SamplePool, AHotKeyGetsASecondChance) {
  TestStore test;
  test.Put("hot", "").entry.heat() = Heat{Heat::kHot, 5}.byte();
  test.Put("warm", "").entry.heat() = Heat{Heat::kWarm, 5}.byte();
  SamplePool pool(kHeatBlockBytes, /*idle_count=*/1);
  for (const char* key : {"hot", "warm"}) pool.Add(*test.Find(key), kMinObjectBytes);
  const SamplePool::Selection selection = pool.TakeLeastUsed(kMinObjectBytes);
  ASSERT_EQ(selection.entries.size(), 1U);
  EXPECT_EQ(selection.entries[0].object().key, "warm");
  EXPECT_EQ(Heat::Of(test.Find("hot")->heat()).level, Heat::kWarm);
}

}  // namespace
}  // namespace thermos
