#include "cacheserver/partition/watch_list.h"

#include <gtest/gtest.h>

namespace thermos {
namespace {

TEST(WatchList, ALateCopyOfARequestRevivesNoWatch) {
  WatchList watches;
  const auto watch = std::make_shared<const WatchId>(WatchId{7});
  const auto late_copy = std::make_shared<const WatchId>(*watch);
  watches.Add("key", watch);
  ASSERT_TRUE(watches.Has("key", *watch));
  watches.EndWatches("key");
  watches.Add("key", late_copy);
  EXPECT_FALSE(watches.Has("key", *watch));
}

}  // namespace
}  // namespace thermos
