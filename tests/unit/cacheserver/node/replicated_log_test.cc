#include "cacheserver/replication/replicated_log.h"

#include <gtest/gtest.h>

#include <string>

#include "cacheserver/log/record.h"

namespace thermos {
namespace {

constexpr ServerId kFollower{1};
constexpr Duration kTick = std::chrono::milliseconds(25);

TEST(ReplicatedLog, ASecondTryAtALargeEntryIsNoStallButAThirdIs) {
  bool has_news = false;
  const auto outbox =
      std::make_shared<Outbox>(std::make_shared<Link>(kFollower, Instant()), has_news);
  DiskGate disk(WalMode::kOff);
  ReplicatedLog log({}, LogBuffer(), {{outbox, {.server = kFollower}}}, disk);
  log.Rewind(*outbox);  // With nothing under way, which is no try.
  EntryWriter(log.buffer()).Write(PutRecord{{"key", std::string(100 * kKiB, 'v')}});
  const auto stall_after_a_try = [&] {
    for (int piece = 0; piece < 50; ++piece) {
      log.TakePiece(kFollower, AssignmentKind::kBackup, kKiB);
      log.Tick(kTick);
    }
    log.Rewind(*outbox);
    return log.followers()[0].stalled;
  };
  EXPECT_EQ(stall_after_a_try(), Duration::zero());
  EXPECT_EQ(stall_after_a_try(), Duration::zero());
  EXPECT_EQ(stall_after_a_try(), 50 * kTick);
}

}  // namespace
}  // namespace thermos
