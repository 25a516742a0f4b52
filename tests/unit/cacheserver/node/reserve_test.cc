#include "cacheserver/memory/reserve.h"

#include <gtest/gtest.h>

namespace thermos {
namespace {

// A server of a 3+2 cluster whose partitions have ten units each, one of them hot. Its 24 primaries
// would grow by 48 units as backups, and a decode takes 13.5.
Reserve ReserveOfServer(size_t unit_bytes) {
  const Holding primary{.members = {{PartitionId{}, 10 * unit_bytes, 10 * unit_bytes}}};
  const Holding::Member replica{PartitionId{}, 10 * unit_bytes, unit_bytes};
  const Holding backup{.members = {replica, replica, replica}, .parity_bytes = 9 * unit_bytes};
  Reserve reserve;
  for (int i = 0; i < 24; ++i) reserve.CountPrimary(primary);
  for (int i = 0; i < 16; ++i) reserve.CountBackup(backup);
  reserve.CountParity(backup.parity_bytes);
  return reserve;
}

TEST(Reserve, IsForOneDecodeUnlessTwoAreRunning) {
  const Reserve reserve = ReserveOfServer(2 * kMiB);
  EXPECT_EQ(reserve.Bytes({.data_shards = 3}), (27 + 96) * kMiB);
  EXPECT_EQ(reserve.Bytes({.data_shards = 3, .running_decodes = 1}), (27 + 96) * kMiB);
  EXPECT_EQ(reserve.Bytes({.data_shards = 3, .running_decodes = 2}), (54 + 96) * kMiB);
}

TEST(Reserve, LeavesOutAReplacementsSlackButKeepsRoomForMoves) {
  const Reserve::Terms terms{.data_shards = 3, .replacement_slack_bytes = 60 * kMiB};
  EXPECT_EQ(ReserveOfServer(2 * kMiB).Bytes(terms), (27 + 96 - 60) * kMiB);
  EXPECT_EQ(ReserveOfServer(kMiB).Bytes(terms), 27 * kMiB / 2 + kHeapLeftByMovesBytes);
  EXPECT_EQ(ReserveOfServer(2 * kKiB).Bytes(terms), (27 + 96) * kKiB);
}

}  // namespace
}  // namespace thermos
