#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <thread>
#include <vector>

#include "common/metrics/page.h"

namespace thermos::metrics {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;
using testing::HasSubstr;

enum class Fruit { kApple, kPear, kCount };

TEST(Counters, LoseNothingWhenThreadsShareRows) {
  constexpr size_t kThreads = 2 * kCounterRows;
  constexpr size_t kRounds = 1000;
  Counters<Fruit> counters;
  Tally<Fruit> basket;
  basket[Fruit::kPear] = 3;
  {
    std::vector<std::jthread> threads(kThreads);
    for (std::jthread& thread : threads) {
      thread = std::jthread([&] {
        for (size_t round = 0; round < kRounds; ++round) counters.Add(basket);
      });
    }
  }
  EXPECT_EQ(counters.Read()[Fruit::kApple], 0);
  EXPECT_EQ(counters.Read()[Fruit::kPear], 3 * kThreads * kRounds);
}

TEST(Latencies, GiveQuantilesOfAnyStretchOfTime) {
  Latencies latencies;
  EXPECT_EQ(Quantile(latencies.Read(), 0.99), Duration::zero());
  for (int i = 0; i < 98; ++i) latencies.Record(Duration(7));
  for (int i = 0; i < 2; ++i) latencies.Record(milliseconds(70));
  const Latencies::Reading earlier = latencies.Read();
  EXPECT_EQ(Quantile(earlier, 0.49), Duration(5));
  EXPECT_EQ(Quantile(earlier, 0.99), milliseconds(75));
  latencies.Record(seconds(60));
  EXPECT_EQ(Quantile(latencies.Read() - earlier, 0.5), seconds(10));
}

TEST(Page, WritesBucketsThatIncludeTheirBounds) {
  Latencies latencies;
  latencies.Record(milliseconds(500));
  latencies.Record(seconds(60));
  Page page("test");
  page.Histogram("wait_seconds", "Waits.", latencies.Read());
  for (const char* line : {"bucket{le=\"0.25\"} 0\n", "bucket{le=\"0.5\"} 1\n",
                           "bucket{le=\"+Inf\"} 2\n", "sum 60.5\n", "count 2\n"}) {
    EXPECT_THAT(page.Text(), HasSubstr(std::string("wait_seconds_") + line));
  }
}

}  // namespace
}  // namespace thermos::metrics
