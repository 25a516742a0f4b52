#include "cacheserver/store/index.h"

#include <gtest/gtest.h>

#include <map>
#include <random>
#include <string>
#include <vector>

#include "tests/unit/cacheserver/store/test_store.h"

namespace thermos {
namespace {

TEST(Bucket, VectorMatchAgreesWithThePortableOne) {
  std::mt19937 random(1);
  const std::array<uint16_t, 6> tags = {0, 1, 0x00ff, 0x8000, 0xff00, 0xffff};
  for (int round = 0; round < 5000; ++round) {
    Bucket bucket{};
    for (uint16_t& tag : bucket.tags) tag = tags[random() % tags.size()];
    bucket.location_high[0] = tags[random() % tags.size()];  // The vector's eighth lane.
    for (const uint16_t tag : tags) ASSERT_EQ(bucket.Match(tag), bucket.MatchPortably(tag));
  }
}

TEST(Bucket, KeepsAllBitsOfALocation) {
  Bucket bucket{};
  bucket.set_location(6, Location(true, Location::kNumberLimit - 1, Location::kOffsetLimit - 2));
  EXPECT_TRUE(bucket.location(6).cold());
  EXPECT_EQ(bucket.location(6).extent_number(), Location::kNumberLimit - 1);
  EXPECT_EQ(bucket.location(6).offset(), Location::kOffsetLimit - 2);
}

TEST(BucketTable, FindsKeysBehindAnOverflowCountThatIsStuck) {
  BlockPool pool(128);
  BucketTable table(pool, 64);
  const KeyHash hash{60};  // Near the end, so that the spill wraps around.
  const auto find = [&](uint64_t bits) {
    return table.Find(hash, [&](Location location) { return location.bits() == bits; });
  };
  for (uint64_t i = 0; i < 400; ++i) table.Insert(hash, Location(i), 0);
  for (uint64_t i = 0; i < 400; ++i) {
    ASSERT_TRUE(find(i)) << i;
    table.Erase(hash, find(i));
    ASSERT_FALSE(find(i)) << i;
  }
}

std::vector<std::string> ScanAll(Store& store) {
  std::vector<std::string> keys;
  uint32_t position = 0;
  do {
    position = store.Scan(position, [&](const Entry& e) { keys.emplace_back(e.object().key); });
  } while (position != 0);
  return keys;
}

// As when a backup is filled. Counts the buckets passed, for each size that the table goes through.
TEST(Index, ScanGivesLargeValuesOneAtATime) {
  TestStore test;
  for (size_t i = 0; i < 4; ++i) test.Put(NumberedKey(i), std::string(2 * kMiB, 'v'));
  uint32_t position = 0;
  do {
    int visited = 0;
    position = test.store.Scan(position, [&](const Entry&) { ++visited; });
    EXPECT_LE(visited, 1);
  } while (position != 0);
  EXPECT_EQ(ScanAll(test.store).size(), 4);
}

TEST(Index, KeysThatArriveInScanOrderDoNotPileUp) {
  constexpr size_t kKeys = 60'000;
  TestStore source;
  for (size_t i = 0; i < kKeys; ++i) source.Put(NumberedKey(i), "");
  const std::vector<std::string> keys = ScanAll(source.store);
  ASSERT_EQ(keys.size(), kKeys);

  size_t steps = 0;
  for (size_t buckets = 1; buckets * 11 / 2 < kKeys; buckets *= 2) {
    BucketTable table(source.pool, buckets);
    for (size_t i = 0; i < buckets * 11 / 2; ++i) {
      const KeyHash hash = source.hasher(keys[i]);
      const IndexCell cell = table.Insert(hash, Location(i), 0);
      steps += static_cast<size_t>(cell.bucket - &table.Probe(hash)) % buckets;
    }
  }
  // In one pile, the mean would be in the thousands.
  EXPECT_LT(steps / kKeys, 8U);

  TestStore copy;
  for (const std::string& key : keys) copy.Put(key, "");
  EXPECT_EQ(ScanAll(copy.store).size(), kKeys);
  for (const std::string& key : keys) ASSERT_TRUE(copy.Find(key));
}

TEST(Index, ScanMeetsEachLastingKeyOnceThroughResizesAndInAnotherStore) {
  constexpr size_t kLasting = 150;
  for (int seed = 0; seed < 10; ++seed) {
    std::mt19937 random(seed);
    std::array<TestStore, 2> stores;
    std::array<size_t, 2> sizes{};
    std::map<std::string, int> visits;
    uint32_t position = 0;
    do {
      const size_t which = random() % 2;
      TestStore& test = stores[which];
      size_t& size = sizes[which];
      // Around the sizes at which tables of 128 to 256 buckets are being replaced.
      const size_t target = kLasting + random() % 800;
      while (size < target) test.Put(NumberedKey(size++), "");
      while (size > target) test.Erase(NumberedKey(--size));
      position = test.store.Scan(
          position, [&](const Entry& entry) { ++visits[std::string(entry.object().key)]; });
    } while (position != 0);

    for (size_t i = 0; i < kLasting; ++i) ASSERT_EQ(visits[NumberedKey(i)], 1) << "seed " << seed;
    for (const auto& [key, count] : visits) ASSERT_EQ(count, 1) << "seed " << seed;
  }
}

TEST(Index, TidyFinishesAResizeAndAnEmptiedIndexShrinksToOneBucket) {
  constexpr size_t kKeys = 1024 * 11 / 2 + 1;  // The last starts a resize.
  TestStore test;
  const auto index_bytes = [&] { return test.pool.used_bytes() - test.store.hot_bytes(); };
  for (size_t i = 0; i < kKeys; ++i) test.Put(NumberedKey(i), "");
  EXPECT_EQ(index_bytes(), (1024 + 2048) * sizeof(Bucket));
  EXPECT_EQ(ScanAll(test.store).size(), kKeys);
  test.Settle();
  EXPECT_EQ(index_bytes(), 2048 * sizeof(Bucket));

  for (size_t i = 0; i < kKeys; ++i) test.Erase(NumberedKey(i));
  test.Settle();
  EXPECT_EQ(test.pool.used_bytes(), sizeof(Bucket));
}

}  // namespace
}  // namespace thermos
