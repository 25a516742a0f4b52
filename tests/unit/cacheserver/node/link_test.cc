#include "cacheserver/peer/link.h"

#include <gtest/gtest.h>

#include "thermos/internal/peer.pb.h"

namespace thermos {
namespace {

TEST(Link, ALateMessageDoesNotHideTheEchoThatThePeerAwaits) {
  WakeList wakes;
  Link link(ServerId{1}, wakes, Instant());
  const auto echo = [&link] {
    internal::LogTraffic traffic;
    link.TakeTraffic(traffic);
    return traffic.echo();
  };
  link.QueueEcho(8);
  link.QueueEcho(7);
  EXPECT_EQ(echo(), 8);

  link.QueueEcho(1);  // A peer that has made its link anew counts from the start.
  EXPECT_EQ(echo(), 1);
}

TEST(Link, ALogThatIsQueuedForTwoAssignmentsGetsOneTurn) {
  WakeList wakes;
  Link link(ServerId{1}, wakes, Instant());
  for (const uint32_t partition : {5, 2, 5}) link.QueueLog(PartitionId{partition});
  link.ReleaseLog();
  internal::LogTraffic traffic;
  EXPECT_EQ(link.TakeTraffic(traffic), (Link::Partitions{PartitionId{2}, PartitionId{5}}));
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
    return LeaseEnd(now, lease);
  }

  static constexpr Duration kTick = std::chrono::milliseconds(25);
  const Settings settings{.failure_timeout = std::chrono::minutes(10)};
  Instant now{std::chrono::hours(1)};
  WakeList wakes;
  Link link{ServerId{1}, wakes, Instant()};
};

TEST_F(Leases, AShorterOneThanThisServerWouldGrantIsRenewedInTime) {
  AwaitRequest();
  const Instant end = Grant(std::chrono::seconds(1), 1);
  link.AcceptLease(1);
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

TEST_F(Leases, GrantsCountThoughEachMapIsAppliedAfterTheNextHasCome) {
  Instant earlier_end = Grant(settings.peer_lease(), 2);
  link.AcceptLease(1);
  EXPECT_EQ(link.lease_end(), Instant());
  for (uint64_t version = 3; version < 6; ++version) {
    now += kTick;
    const Instant end = Grant(settings.peer_lease(), version);
    link.AcceptLease(version - 1);
    EXPECT_EQ(link.lease_end(), std::exchange(earlier_end, end));
  }
}

}  // namespace
}  // namespace thermos
