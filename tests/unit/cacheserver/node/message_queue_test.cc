#include "cacheserver/pubsub/message_queue.h"

#include <gmock/gmock.h>

#include <memory>
#include <string>

#include "tests/unit/common/net/manual_scheduler.h"

namespace thermos {
namespace {

TEST(MessageQueue, WaitsForASubscriberThatLagsExceptInAHandOver) {
  net::ManualScheduler scheduler;
  SubscriptionTable table;
  std::string pushed;
  const std::atomic<size_t> unsent_bytes = 8 * kMiB;
  const auto audience = std::make_shared<Audience>(
      table, ServerId::kNone, scheduler, [&](std::string_view push) { pushed.append(push); },
      unsent_bytes);
  audience->SetSubscribers({Topic::Kind::kChannel, "news"}, 1);
  MessageQueue queue(table, PartitionId{}, Epoch{1});
  queue.Add({.key = "news", .value = "clast words", .space = Space::kChannels});

  EXPECT_FALSE(queue.Deliver(/*committed=*/0, /*saved=*/0, scheduler));
  queue.Flush(/*saved=*/0);
  scheduler.RunFor();
  EXPECT_THAT(pushed, testing::EndsWith("\r\nlast words\r\n"));
  EXPECT_EQ(table.queued_bytes, 0U);
}

}  // namespace
}  // namespace thermos
