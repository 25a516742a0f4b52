#include "cacheserver/partition/lock_table.h"

#include <gtest/gtest.h>

namespace thermos {
namespace {

using Claim = LockTable::Claim;
using enum LockMode;

constexpr KeyHash kKey{1};
constexpr KeyHash kOtherKey{2};

bool Takes(Claim& claim, KeyHash key, LockMode mode) {
  claim.Want(key, mode);
  return claim.TryTake({});
}

class Locks : public testing::Test {
 protected:
  LockTable table;
  Claim oldest{table, Age{1}};
  Claim middle{table, Age{2}};
  Claim youngest{table, Age{3}};
};

TEST_F(Locks, ReadersShareAndAWriterWaitsForOlderOnes) {
  EXPECT_TRUE(Takes(oldest, kKey, kShared));
  EXPECT_TRUE(Takes(middle, kKey, kShared));
  EXPECT_FALSE(Takes(youngest, kKey, kExclusive));
  EXPECT_FALSE(youngest.MayProceed());
  EXPECT_TRUE(table.IsFree(kOtherKey, kExclusive));
  oldest.Unlock();
  middle.Unlock();
  EXPECT_TRUE(youngest.MayProceed() && youngest.TryTake({}));
}

TEST_F(Locks, AnOlderClaimTakesFromAYoungerOneButNotFromAnIntent) {
  ASSERT_TRUE(Takes(youngest, kKey, kExclusive));
  EXPECT_TRUE(Takes(middle, kKey, kShared));
  EXPECT_TRUE(youngest.ended());
  Claim intent(table, std::nullopt);
  ASSERT_TRUE(Takes(intent, kOtherKey, kExclusive));
  EXPECT_FALSE(Takes(oldest, kOtherKey, kShared));
  table.EndHoldersOf(kOtherKey);
  EXPECT_FALSE(intent.ended());
}

TEST_F(Locks, NoReaderOvertakesAnOlderWriterThatWaits) {
  ASSERT_TRUE(Takes(oldest, kKey, kShared));
  ASSERT_FALSE(Takes(middle, kKey, kExclusive));
  EXPECT_FALSE(Takes(youngest, kKey, kShared));
  EXPECT_FALSE(table.IsFree(kKey, kShared));
}

TEST_F(Locks, ALockOnThePartitionMeetsThoseOnItsKeys) {
  ASSERT_TRUE(Takes(oldest, kKey, kExclusive));
  middle.WantPartition(kShared);
  EXPECT_FALSE(middle.TryTake({}));
  EXPECT_FALSE(Takes(youngest, kOtherKey, kExclusive));
  EXPECT_TRUE(table.IsFree(KeyHash{3}, kShared));
  oldest.Unlock();
  EXPECT_TRUE(middle.TryTake({}));
}

TEST_F(Locks, AWaiterBehindAnotherLearnsHowLongTheKeyHasBeenHeld) {
  const Instant then(std::chrono::seconds(5));
  oldest.Want(kKey, kExclusive);
  Claim intent(table, std::nullopt);
  intent.Want(kKey, kExclusive);
  ASSERT_TRUE(intent.TryTake(then));
  ASSERT_FALSE(oldest.TryTake({}));
  ASSERT_FALSE(Takes(middle, kKey, kExclusive));
  EXPECT_EQ(middle.blocked_since(), then);
}

TEST_F(Locks, AClaimEndsWhenItsKeyChanges) {
  ASSERT_TRUE(Takes(oldest, kKey, kShared));
  table.EndHoldersOf(kKey);
  EXPECT_TRUE(oldest.ended());
  EXPECT_TRUE(table.IsFree(kKey, kExclusive));
}

}  // namespace
}  // namespace thermos
