#include "cacheserver/replication/link.h"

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

TEST(Link, ALogThatIsQueuedForTwoSeatsGetsOneTurn) {
  WakeList wakes;
  Link link(ServerId{1}, wakes, Instant());
  for (const uint32_t partition : {5, 2, 5}) link.QueueLog(PartitionId{partition});
  link.ReleaseLog();
  internal::LogTraffic traffic;
  EXPECT_EQ(link.TakeTraffic(traffic), (Link::Partitions{PartitionId{2}, PartitionId{5}}));
}

}  // namespace
}  // namespace thermos
