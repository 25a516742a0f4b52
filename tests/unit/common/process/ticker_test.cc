#include "common/process/ticker.h"

#include <gtest/gtest.h>

#include <atomic>

namespace thermos {
namespace {

TEST(Ticker, TicksAtOnceAndWhenWokenAndStopsWithoutWaiting) {
  std::atomic<int> ticks = 0;
  {
    Ticker ticker("test", std::chrono::hours(1), [&] {
      ++ticks;
      ticks.notify_one();
    });
    ticks.wait(0);
    ticker.Wake();
    ticks.wait(1);
  }
  EXPECT_EQ(ticks, 2);
}

}  // namespace
}  // namespace thermos
