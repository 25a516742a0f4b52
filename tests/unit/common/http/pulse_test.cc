#include <gtest/gtest.h>

#include "common/http/monitoring.h"

namespace thermos::http {
namespace {

struct HandClock final : Clock {
  Instant Now() const override { return now; }
  UnixMillis WallNow() const override { return 0; }

  Instant now{std::chrono::hours(1)};
};

TEST(Pulse, FailsFromALongGapUntilTheNextBeat) {
  HandClock clock;
  Pulse pulse(clock);
  clock.now += Pulse::kLongestGap;
  EXPECT_TRUE(pulse.Check().ok());
  clock.now += Duration(1);
  EXPECT_FALSE(pulse.Check().ok());
  pulse.Beat();
  EXPECT_TRUE(pulse.Check().ok());
}

}  // namespace
}  // namespace thermos::http
