#include "cacheserver/node/step_timer.h"

#include <gtest/gtest.h>

#include "tests/unit/common/net/manual_scheduler.h"

namespace thermos {
namespace {

using namespace std::chrono_literals;

TEST(StepTimer, SmallStepsShareTheirTime) {
  net::ManualScheduler clock;
  StepTimer timer;
  std::vector<Step> steps(4);
  timer.Start(clock);
  for (Step& step : steps) timer.Add(step, 0);
  clock.RunFor(8ms);
  timer.Flush();
  for (const Step& step : steps) EXPECT_EQ(step.ran_for, 2ms);
}

TEST(StepTimer, ALargeStepIsNotBlamedOnItsNeighbours) {
  net::ManualScheduler clock;
  StepTimer timer;
  Step before;
  Step large{.reply_bytes = 10 * kMiB};
  Step after;
  timer.Start(clock);
  timer.Add(before, 0);
  clock.RunFor(50ms);
  timer.Add(large, 0);
  timer.Add(after, 0);
  timer.Flush();
  EXPECT_LT(before.ran_for, 10us);
  EXPECT_GT(large.ran_for, 49ms);
  EXPECT_EQ(after.ran_for, 0us);
}

}  // namespace
}  // namespace thermos
