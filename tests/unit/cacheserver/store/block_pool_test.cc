#include "cacheserver/store/block_pool.h"

#include <gtest/gtest.h>
#include <sys/mman.h>

#include <algorithm>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "cacheserver/store/store.h"
#include "cacheserver/store/system_memory.h"

namespace thermos {
namespace {

bool IsResident(char* address) {
  unsigned char state = 0;
  char* page = address - reinterpret_cast<uintptr_t>(address) % PageBytes();
  return mincore(page, 1, &state) == 0 && (state & 1) != 0;
}

TEST(BlockPool, CountsWhatIsHeld) {
  BlockPool pool(256);
  Blocks blocks = pool.Allocate(5);
  pool.Account(100);
  EXPECT_EQ(pool.used_bytes(), 5U * 256 + 100);
  blocks.Truncate(2);
  pool.Account(-100);
  EXPECT_EQ(blocks.size(), 512U);
  EXPECT_EQ(pool.used_bytes(), 512U);
  blocks = pool.Allocate(kSegmentBytes / 256 + 1);
  EXPECT_EQ(pool.used_bytes(), kSegmentBytes + 256);
  blocks = pool.Allocate(0);
  EXPECT_EQ(pool.used_bytes(), 0U);
}

TEST(BlockPool, RunsNeverOverlapAndKeepTheirBytes) {
  for (const size_t block_bytes : {128, 32 * 1024}) {
    BlockPool pool(block_bytes);
    std::mt19937 random(block_bytes);
    std::vector<Blocks> held(200);
    for (int round = 0; round < 5000; ++round) {
      const size_t which = random() % held.size();
      Blocks& blocks = held[which];
      for (size_t at = 0; at < blocks.size(); at += block_bytes) {
        ASSERT_EQ(blocks.data()[at], static_cast<char>(which + 1));
      }
      blocks = pool.Allocate(1 + random() % 12);
      blocks.Truncate(random() % 20);
      for (size_t at = 0; at < blocks.size(); at += block_bytes) {
        blocks.data()[at] = static_cast<char>(which + 1);
      }
    }
  }
}

TEST(BlockPool, FreedMemoryGoesBackToTheSystem) {
  for (const size_t block_bytes : {1024, 32 * 1024}) {
    BlockPool pool(block_bytes);
    std::vector<Blocks> held(24 * kMiB / block_bytes);
    std::vector<char*> addresses;
    for (Blocks& blocks : held) {
      blocks = pool.Allocate(1);
      *blocks.data() = 1;
      addresses.push_back(blocks.data());
    }
    ASSERT_TRUE(std::ranges::all_of(addresses, IsResident));

    // Some stay, so that no segment can simply be unmapped.
    for (size_t i = 0; i < held.size(); ++i) {
      if (i * block_bytes % (4 * kMiB) != 0) held[i] = {};
    }
    EXPECT_LE(std::ranges::count_if(addresses, IsResident) * block_bytes, 5 * kMiB);
  }
}

TEST(BlockPool, StoresOnSeveralThreadsShareIt) {
  BlockPool pool(1024);
  const KeyHasher hasher(1);
  const auto churn = [&](char fill) {
    Store store(pool, hasher);
    std::mt19937 random(fill);
    for (int round = 0; round < 10'000; ++round) {
      const std::string key = std::to_string(random() % 500);
      if (const auto entry = store.Find(key, hasher(key))) {
        ASSERT_EQ(entry->object().value.find_first_not_of(fill), std::string_view::npos);
        store.Erase(*entry);
      } else {
        store.Put({key, std::string(random() % 3000, fill)}, hasher(key));
      }
      store.Tidy(round);
      ASSERT_GE(pool.used_bytes(), store.hot_bytes());
    }
  };
  std::vector<std::jthread> threads;
  for (const char fill : {'a', 'b', 'c', 'd'}) threads.emplace_back(churn, fill);
  threads.clear();
  EXPECT_EQ(pool.used_bytes(), 0U);
}

}  // namespace
}  // namespace thermos
