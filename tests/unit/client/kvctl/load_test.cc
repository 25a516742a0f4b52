#include <gtest/gtest.h>

#include <cmath>

#include "client/kvctl/load/histogram.h"
#include "client/kvctl/load/workload.h"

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

}  // namespace
}  // namespace thermos::kvctl
