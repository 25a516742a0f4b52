#include "cacheserver/replication/log_pacer.h"

#include <gtest/gtest.h>

#include <chrono>
#include <optional>

namespace thermos {
namespace {

class Pacing : public testing::Test {
 protected:
  void QueueFor(Duration delay) {
    for (int i = 0; i < 100; ++i) pacer.OnQueueing(delay);
  }
  void Begin(int jobs) {
    for (int i = 0; i < jobs; ++i) pacer.OnWaitBegan();
  }
  void End(int jobs) {
    for (int i = 0; i < jobs; ++i) pacer.OnWaitEnded();
  }

  int releases = 0;
  std::optional<Duration> alarm;
  LogPacer pacer{[this] { ++releases; }, [this](auto delay) { alarm = delay; }};
};

TEST_F(Pacing, NothingWaitsWhileMessagesDoNotQueue) {
  Begin(5);
  pacer.OnWrite();
  EXPECT_EQ(releases, 6);
  EXPECT_EQ(alarm, std::nullopt);
}

TEST_F(Pacing, ALoneClientNeverWaits) {
  QueueFor(std::chrono::milliseconds(1));
  for (int write = 1; write <= 3; ++write) {
    Begin(1);
    EXPECT_EQ(releases, write);
    End(1);
  }
}

TEST_F(Pacing, ClientsFallIntoStepAndOneThatLeavesIsAwaitedOnce) {
  QueueFor(std::chrono::seconds(1));
  Begin(4);
  EXPECT_EQ(releases, 1);
  EXPECT_NEAR(alarm.value().count(), 5975, 25);  // Just under the limit of 6 ms.
  End(1);
  Begin(1);
  EXPECT_EQ(releases, 2);
  EXPECT_EQ(alarm, std::nullopt);

  End(4);
  Begin(3);
  EXPECT_EQ(releases, 2);
  pacer.Release();  // The alarm.
  End(3);
  Begin(3);
  EXPECT_EQ(releases, 4);
}

TEST_F(Pacing, AWriteThatNobodyAwaitsSetsTheAlarm) {
  QueueFor(std::chrono::microseconds(200));
  pacer.OnWrite();
  pacer.ReleaseUnlessGathering();
  EXPECT_EQ(releases, 0);
  EXPECT_LE(alarm.value_or(Duration::max()), std::chrono::microseconds(600));
  pacer.Release();
  pacer.ReleaseUnlessGathering();
  EXPECT_EQ(releases, 2);
}

}  // namespace
}  // namespace thermos
