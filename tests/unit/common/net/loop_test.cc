#include "common/net/loop.h"

#include <gtest/gtest.h>

#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "tests/unit/common/net/manual_scheduler.h"

namespace thermos::net {
namespace {

using std::chrono::milliseconds;

TEST(Loop, RunsDeferredTasksThenTimersThenTheTurnsHandler) {
  Loop loop;
  std::string order;
  loop.set_turn_handler([&] { order += 'h'; });
  loop.At(Instant(), [&] { order += 't'; });
  loop.Defer([&] {
    order += '1';
    loop.Defer([&] { order += '3'; });
  });
  loop.Defer([&] { order += '2'; });
  loop.RunUntil([&] { return !order.empty(); }, Instant::max());
  EXPECT_EQ(order, "123th");
}

TEST(Loop, ATaskThatDefersItselfForEverStarvesNoTimer) {
  Loop loop;
  Task again = [&] { loop.Defer(again); };
  again();
  bool rang = false;
  loop.At(loop.Now() + milliseconds(1), [&] { rang = true; });
  EXPECT_TRUE(loop.RunUntil([&] { return rang; }, loop.Now() + std::chrono::minutes(1)));
}

TEST(Loop, LosesNoTaskOfOtherThreadsAndKeepsTheOrderOfEach) {
  constexpr int kTasks = 20'000;
  Loop loop;
  loop.Start("test");
  std::vector<int> done(4);
  {
    std::vector<std::jthread> threads;
    threads.reserve(done.size());
    for (int& count : done) {
      threads.emplace_back([&] {
        for (int i = 0; i < kTasks; ++i) {
          const auto task = [&count, i] { count += count == i ? 1 : 0; };
          i % 100 == 0 ? loop.Call(task) : loop.Post(task);
        }
      });
    }
  }
  loop.Call([] {});
  EXPECT_EQ(done, std::vector(4, kTasks));
}

TEST(Loop, APosterOutlivesIt) {
  const auto held = std::make_shared<int>();
  const auto post = Loop().Poster();
  post([held] { ADD_FAILURE(); });
  EXPECT_EQ(held.use_count(), 1);
}

TEST(Timer, RingsOnceAtTheEarliestTimeAndNotAfterItsEnd) {
  ManualScheduler scheduler;
  int rings = 0;
  std::optional<Timer> timer(std::in_place, scheduler, [&rings] { ++rings; });
  for (const int delay : {20, 10, 30}) timer->RingWithin(milliseconds(delay));
  scheduler.RunFor(milliseconds(10));
  EXPECT_EQ(rings, 1);
  scheduler.RunFor(milliseconds(100));
  timer->RingWithin(milliseconds(1));
  timer.reset();
  scheduler.RunFor(milliseconds(100));
  EXPECT_EQ(rings, 1);
}

}  // namespace
}  // namespace thermos::net
