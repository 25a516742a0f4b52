#include "cacheserver/peer/link.h"

#include <gtest/gtest.h>

#include "cacheserver/peer/outbox.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {
namespace {

TEST(Outbox, ALogThatIsQueuedForTwoAssignmentsGetsOneTurn) {
  bool has_news = false;
  Outbox outbox(std::make_shared<Link>(ServerId{1}, Instant()), has_news);
  for (const uint32_t partition : {5, 2, 5}) outbox.QueueLog(PartitionId{partition});
  EXPECT_TRUE(has_news);
  internal::LogTraffic traffic;
  EXPECT_EQ(outbox.TakeTraffic(traffic), (Outbox::Partitions{PartitionId{2}, PartitionId{5}}));
}

class Leases : public testing::Test {
 protected:
  // Ticks until the link asks for a lease, and returns how long that took.
  Duration AwaitRequest() {
    for (const Instant start = now;; now += kTick) {
      link.Tick(kTick, settings);
      internal::Leases leases;
      if (link.TakeLeases(now, leases) && leases.has_asked_at_us()) return now - start;
    }
  }

  // Returns when that lease ends.
  Instant Grant(Duration lease, uint64_t map_version) {
    internal::Leases leases;
    leases.mutable_grant()->set_asked_at_us(now.time_since_epoch().count());
    leases.mutable_grant()->set_lease_us(lease.count());
    link.OnLeases(leases, map_version, now, settings);
    return now + lease * 9 / 10;
  }

  static constexpr Duration kTick = std::chrono::milliseconds(25);
  const Settings settings{.failure_timeout = std::chrono::minutes(10)};
  Instant now{std::chrono::hours(1)};
  Link link{ServerId{1}, Instant()};
};

TEST_F(Leases, AShorterOneThanThisServerWouldGrantIsRenewedInTime) {
  AwaitRequest();
  const Instant end = Grant(std::chrono::seconds(1), 1);
  link.lease().Accept(1);
  AwaitRequest();
  EXPECT_LT(now, end);
}

TEST_F(Leases, AnUnansweredRequestIsRepeatedWhenThePeerHasItsLink) {
  AwaitRequest();
  internal::Leases request;
  request.set_asked_at_us(1);
  link.OnLeases(request, 1, now, settings);
  EXPECT_LE(AwaitRequest(), kTick);
}

TEST_F(Leases, ARequestThatIsNearlyDueGoesWithAGrantButAFreshOneIsNotRepeated) {
  AwaitRequest();
  Grant(settings.peer_lease(), 1);
  internal::Leases request;
  request.set_asked_at_us(1);
  for (const int ticks : {0, 2}) {
    link.Tick(ticks * kTick, settings);
    link.OnLeases(request, 1, now, settings);
    internal::Leases answer;
    ASSERT_TRUE(link.TakeLeases(now, answer) && answer.has_grant());
    EXPECT_EQ(answer.has_asked_at_us(), ticks > 0);
  }
}

TEST_F(Leases, GrantsCountThoughEachMapIsAppliedAfterTheNextHasCome) {
  Instant earlier_end = Grant(settings.peer_lease(), 2);
  link.lease().Accept(1);
  EXPECT_EQ(link.lease().end(), Instant());
  for (uint64_t version = 3; version < 6; ++version) {
    now += kTick;
    const Instant end = Grant(settings.peer_lease(), version);
    link.lease().Accept(version - 1);
    EXPECT_EQ(link.lease().end(), std::exchange(earlier_end, end));
  }
}

}  // namespace
}  // namespace thermos
