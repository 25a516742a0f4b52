#include "common/net/client_memory.h"

#include <gtest/gtest.h>

#include <deque>

#include "tests/unit/common/net/manual_scheduler.h"

namespace thermos::net {
namespace {

class Clients : public testing::Test {
 protected:
  // How many more clients get so much each.
  int Admit(size_t bytes) {
    int admitted = 0;
    while (charges.emplace_back(memory, clock).TryRaiseTo(bytes)) ++admitted;
    return admitted;
  }

  ManualScheduler clock;
  ClientMemory memory{256 * kMiB};
  std::deque<ClientCharge> charges;
};

TEST_F(Clients, LargeOnesLeaveAQuarterOfThePoolToSmallOnes) {
  ASSERT_EQ(memory.pool_bytes(), 32 * kMiB);
  EXPECT_EQ(Admit(kMiB), 24 + 1);  // One is in the reserve.
  EXPECT_EQ(Admit(128 * kKiB), 64);
  EXPECT_FALSE(memory.HasRoom());
  charges.clear();
  EXPECT_EQ(memory.held_bytes(), 0);
}

TEST_F(Clients, OneOfThoseThatWaitCanAlwaysGrowToTheLargest) {
  for (int i = 0; i < 40; ++i) charges.emplace_back(memory, clock).Set(kMiB);
  for (size_t i = 0; i + 1 < charges.size(); ++i) {
    ASSERT_TRUE(charges[i].TryRaiseTo(memory.largest_bytes()));
    EXPECT_FALSE(charges[i + 1].TryRaiseTo(memory.largest_bytes()));
    charges[i].Set(0);
  }
}

TEST_F(Clients, OneThatFallsIdleGivesTheReserveBackThoughThePoolIsFull) {
  charges.emplace_back(memory, clock).Set(memory.pool_bytes());
  ClientCharge idle(memory, clock);
  ASSERT_TRUE(idle.TryRaiseTo(10 * kKiB));
  EXPECT_TRUE(idle.is_large());
  idle.Set(2 * kKiB);
  EXPECT_EQ(Admit(memory.largest_bytes()), 1);
}

TEST_F(Clients, ALackOfRoomIsRememberedForASecond) {
  EXPECT_FALSE(memory.IsContended(clock.Now()));
  Admit(8 * kMiB);
  EXPECT_TRUE(memory.IsContended(clock.Now()));
  EXPECT_FALSE(memory.IsContended(clock.Now() + std::chrono::seconds(1)));
}

}  // namespace
}  // namespace thermos::net
