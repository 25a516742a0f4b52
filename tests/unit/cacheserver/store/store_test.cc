#include "cacheserver/store/store.h"

#include <gtest/gtest.h>

#include <random>
#include <string>
#include <vector>

#include "tests/unit/cacheserver/store/test_store.h"

namespace thermos {
namespace {

TEST(Store, AnUpdateThatFitsStaysInPlace) {
  TestStore test;
  const char* before = test.Put("key", std::string(100, 'a')).entry.object().key.data();
  EXPECT_EQ(test.Put("key", std::string(100, 'b')).entry.object().key.data(), before);
  EXPECT_EQ(test.Put("key", std::string(98, 'c')).entry.object().key.data(), before);
  EXPECT_NE(test.Put("key", std::string(200, 'd')).entry.object().key.data(), before);
  EXPECT_EQ(test.Find("key")->object().value, std::string(200, 'd'));
}

TEST(Store, HoldsTheLargestAndTheSmallestObjectHotAndCold) {
  const std::string key(kMaxKeyBytes, 'k');
  const std::string value(kMaxValueBytes, 'v');
  TestStore test;
  test.Put("", "");
  test.Put(key, value);
  for (const std::string& name : {std::string(), key}) test.Seal({{*test.Find(name)}});
  EXPECT_EQ(test.store.hot_bytes(), 0U);
  EXPECT_EQ(test.Find("")->object(), Object());
  EXPECT_TRUE(test.Find(key)->object() == (Object{key, value}));
}

TEST(Store, LittleStaysEmptyAtAnyValueSize) {
  for (const size_t value_bytes : {32, 1024, 4096, 16 * 1024, 100'000, 1024 * 1024}) {
    TestStore test;
    const std::string value(value_bytes, 'v');
    const size_t count = std::min<size_t>(20 * kMiB / value_bytes, 20'000);
    test.Put(NumberedKey(0), value);
    EXPECT_LE(test.store.hot_bytes(), value_bytes + test.pool.block_bytes());
    for (size_t i = 1; i < count; ++i) test.Put(NumberedKey(i), value);
    const size_t still_open = GoodExtentBytes(value_bytes, test.pool.block_bytes());
    EXPECT_LT(test.store.hot_bytes(), test.store.hot_live_bytes() * 104 / 100 + still_open)
        << value_bytes;
    test.SealKeys(0, count);
    EXPECT_EQ(test.store.hot_bytes(), 0U);
    EXPECT_LT(test.store.cold_bytes(), test.store.cold_live_bytes() * 104 / 100) << value_bytes;
  }
}

TEST(Store, ChurnLeavesBoundedDeadSpaceEvenWithoutTidy) {
  TestStore test(1024);
  std::mt19937 random(1);
  for (int round = 0; round < 40'000; ++round) {
    // A few keys that stay keep every extent from dying by itself.
    test.Put(NumberedKey(round % 40 == 0 ? round : random() % 100),
             std::string(random() % 40, 'v'));
    if (const auto entry = test.Find(NumberedKey(random() % 100))) test.store.Erase(*entry);
    ASSERT_LT(test.store.hot_bytes(), test.store.hot_live_bytes() * 9 / 4 + 12 * kKiB);
  }
  test.Settle();
  EXPECT_LT(test.store.hot_bytes(), test.store.hot_live_bytes() * 12 / 10);
}

TEST(Store, MemoryHalvesWhenEveryOtherKeyIsErased) {
  constexpr size_t kKeys = 20'000;
  TestStore test(4096);
  for (size_t i = 0; i < kKeys; ++i) test.Put(NumberedKey(i), std::string(32, 'v'));
  test.SealKeys(0, kKeys / 2);
  test.Settle();
  const size_t before = test.store.hot_bytes() + test.store.cold_bytes();
  for (size_t i = 0; i < kKeys; i += 2) test.Erase(NumberedKey(i));
  test.Settle();
  EXPECT_LT(test.store.hot_bytes() + test.store.cold_bytes(), before * 58 / 100);
}

TEST(Store, CleansTheEmptiestColdExtentFirstAndOnlyWhenATenthIsDead) {
  TestStore test(1024);
  for (size_t i = 0; i < 320; ++i) test.Put(NumberedKey(i), std::string(13, 'v'));  // 32 a block.
  test.SealKeys(0, 320);
  for (size_t i = 0; i < 8; ++i) test.Erase(NumberedKey(i));
  for (size_t i = 64; i < 88; ++i) test.Erase(NumberedKey(i));
  EXPECT_TRUE(test.store.ColdEntriesToClean(1).empty());
  test.Erase(NumberedKey(88));
  EXPECT_EQ(test.store.ColdEntriesToClean(1).at(0).object().key, NumberedKey(89));
}

TEST(Store, WhatCleaningHasTakenFromAVictimDoesNotCallForMore) {
  TestStore test(1024);
  for (size_t i = 0; i < 320; ++i) test.Put(NumberedKey(i), std::string(13, 'v'));  // 32 a block.
  test.SealKeys(0, 320);
  for (size_t i = 0; i < 320; i += 8) test.Erase(NumberedKey(i));
  const uint64_t seals_before = test.seal_count;
  test.Settle();
  EXPECT_EQ(test.seal_count - seals_before, 1U);
  EXPECT_EQ(test.store.cold_bytes(), 10 * 1024U);
}

TEST(Store, CleaningPacksAMixOfSmallAndLargeValuesWell) {
  constexpr size_t kKeys = 20'000;
  TestStore test(4096);
  std::mt19937 random(1);
  for (size_t i = 0; i < kKeys; ++i) {
    test.Put(NumberedKey(i), std::string(random() % 30 == 0 ? 2500 : 32, 'v'));
  }
  test.SealKeys(0, kKeys);
  for (size_t i = 0; i < kKeys; i += 2) test.Erase(NumberedKey(i));
  test.Settle();
  // A tenth may be dead, and a 32nd empty.
  EXPECT_LT(test.store.cold_bytes(), test.store.cold_live_bytes() * 115 / 100);
}

TEST(Store, WhatIsLeftOfLargeExtentsIsPackedTogether) {
  TestStore test(1024);
  for (size_t i = 0; i < 200; ++i) {
    test.Put(NumberedKey(i), "small");
    test.Put("large", std::string(32'000, 'v'));
    ASSERT_EQ(test.Seal({{*test.Find(NumberedKey(i)), *test.Find("large")}}).count, 2U);
    test.Erase("large");
    test.Settle();
  }
  EXPECT_LE(test.store.cold_bytes(), 2 * test.store.cold_live_bytes() + 1024);
}

TEST(Store, NothingIsSealedBehindTheLastOffsetThatALocationHolds) {
  TestStore test(kMiB);
  test.Put("large", std::string(Location::kOffsetLimit, 'v'));
  test.Put("small", "v");
  EXPECT_EQ(test.Seal({{*test.Find("large"), *test.Find("small")}}).count, 1U);
}

TEST(Cleaner, PrefersWhatWillStayLonger) {
  const auto score = [](UnixMillis created_at, UnixMillis latest_expiry) {
    return CleaningScore({.used_bytes = 100,
                          .live_bytes = 20,
                          .created_at = created_at,
                          .latest_expiry = latest_expiry},
                         /*now=*/1000);
  };
  EXPECT_DOUBLE_EQ(score(900, Extent::kEndOfTime), 4 * 10);
  EXPECT_DOUBLE_EQ(score(100, Extent::kEndOfTime), 4 * 30);
  EXPECT_DOUBLE_EQ(score(100, 1004), 4 * 2);
  EXPECT_DOUBLE_EQ(score(2000, Extent::kEndOfTime), 4) << "the clock jumped back";
}

TEST(Store, ExpiredKeysComeInBoundedSteps) {
  TestStore test;
  for (size_t i = 0; i < 1000; ++i) test.Put(NumberedKey(i), "", 10);
  std::vector<OwnedKey> keys;
  EXPECT_FALSE(test.store.CollectExpired(10, keys));
  while (test.store.CollectExpired(11, keys)) {
    EXPECT_LT(keys.size(), 500U);
    for (const OwnedKey& key : keys) test.Erase(key.name);
    keys.clear();
  }
  EXPECT_EQ(test.store.size(), 0U);
}

}  // namespace
}  // namespace thermos
