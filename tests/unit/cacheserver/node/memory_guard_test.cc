#include "cacheserver/memory/memory_guard.h"

#include <gtest/gtest.h>

namespace thermos {
namespace {

TEST(MemoryGuard, AFullServerEvictsForNewBuffersOnlyOnceAWriteLacksRoom) {
  constexpr size_t kReserveBytes = 20 * kMiB;
  BlockPool pool(kMiB);
  MemoryGuard guard(pool, 128 * kMiB);
  guard.Adopt({.reserve_bytes = kReserveBytes});
  const auto measure_for_a_while = [&](size_t overhead_bytes) {
    for (int i = 0; i < 200; ++i) guard.OnResidentBytes(pool.used_bytes() + overhead_bytes);
    return static_cast<double>(guard.lasting_overhead_bytes()) / kMiB;
  };
  EXPECT_NEAR(measure_for_a_while(20 * kMiB), 20, 1);

  pool.Account(static_cast<ptrdiff_t>(guard.EvictAtBytes(kReserveBytes) - 20 * kMiB));
  EXPECT_LT(measure_for_a_while(30 * kMiB), 21);
  EXPECT_TRUE(guard.Short());
  guard.Adopt({.reserve_bytes = kReserveBytes, .wanted_bytes = kKiB});
  EXPECT_NEAR(measure_for_a_while(30 * kMiB), 30, 1);
}

TEST(MemoryGuard, NoLoanTakesWritesOrCopiesIntoTheUpperHalfOfTheHeadroom) {
  BlockPool pool(kMiB);
  MemoryGuard guard(pool, 128 * kMiB);
  guard.Adopt({.reserve_bytes = 20 * kMiB, .lent_bytes = 20 * kMiB + guard.step_bytes()});
  pool.Account(123 * kMiB);
  EXPECT_FALSE(guard.Short());
  EXPECT_TRUE(guard.HasRoomForCopy());
  pool.Account(kMiB);
  EXPECT_TRUE(guard.Short());
  EXPECT_FALSE(guard.HasRoomForCopy());
}

}  // namespace
}  // namespace thermos
