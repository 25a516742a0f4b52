#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <chrono>
#include <random>
#include <string>
#include <utility>
#include <vector>

#include "cacheserver/heat/evictor.h"
#include "cacheserver/heat/heat_filter.h"
#include "cacheserver/heat/use_meter.h"
#include "tests/unit/cacheserver/store/test_store.h"

namespace thermos {
namespace {

constexpr size_t kBlockBytes = 1024;
constexpr size_t kKeys = 4000;

struct TestClock : Clock {
  Instant Now() const override { return Instant(std::chrono::milliseconds(millis)); }
  UnixMillis WallNow() const override { return millis; }

  UnixMillis millis = 0;
};

// Does with a store, a filter and an evictor what a primary does. An operation takes a millisecond.
class Cache : private TestClock {
 public:
  explicit Cache(Eviction policy) : policy_(policy) {
    filter.RankByRecency(RanksByRecency(policy));
  }

  void Write(size_t number, UnixMillis expires_at = kNeverExpires, bool pinned = false) {
    const std::string key = NumberedKey(number);
    const std::string value(32, 'v');
    const Object object{.key = key, .value = value, .expires_at = expires_at, .pinned = pinned};
    filter.OnWrite(test.store.Put(object, test.hasher(key)).entry);
    Maintain();
  }

  // Ignores the advice to warm the key, so that the evictor has to find it among cold ones.
  void Read(size_t first, size_t end) {
    for (size_t number = first; number < end; ++number) {
      if (const auto entry = test.Find(NumberedKey(number))) advised += filter.OnRead(*entry);
      Maintain();
    }
  }

  // False if it runs out of victims first.
  bool EvictDownTo(size_t keys) {
    for (int misses = 0; test.store.size() > keys; Maintain()) {
      evictor.TakeProfile(policy_);
      const std::vector<OwnedKey> victims = evictor.ChooseVictims(policy_, Rank::max());
      if (victims.empty() && ++misses == 100) return false;
      for (const OwnedKey& key : victims) test.Erase(key.name);
    }
    return true;
  }

  size_t Count(size_t first, size_t end) {
    size_t count = 0;
    for (size_t number = first; number < end; ++number)
      count += test.Find(NumberedKey(number)).has_value();
    return count;
  }

  using TestClock::Now;

  TestStore test{kBlockBytes};
  HeatFilter filter{test.store, kBlockBytes, 1};
  Evictor evictor{test.store, filter, *this, 1};
  size_t advised = 0;

 private:
  void Maintain() {
    for (std::vector<Entry> chosen; !(chosen = filter.ChooseToSeal(0.1)).empty();)
      test.Seal(chosen);
    test.Settle(++millis);
    filter.Decay(Now());
  }

  const Eviction policy_;
};

TEST(Evictor, LruKeepsWhatWasUsedLastAndLfuWhatWasUsedMost) {
  for (const Eviction policy : {Eviction::kAllKeysLru, Eviction::kAllKeysLfu}) {
    Cache cache(policy);
    for (size_t i = 0; i < kKeys; ++i) cache.Write(i * 7919 % kKeys);
    for (int i = 0; i < 5; ++i) cache.Read(0, 1000);
    cache.Read(1000, kKeys);
    ASSERT_TRUE(cache.EvictDownTo(kKeys / 2));
    if (policy == Eviction::kAllKeysLru) {
      EXPECT_LT(cache.Count(0, 1000), 100U);
      EXPECT_GT(cache.Count(3000, kKeys), 950U);
    } else {
      EXPECT_EQ(cache.Count(0, 1000), 1000U);
    }
  }
}

TEST(Evictor, AStreamOfNewKeysKeepsTheNewestAndThoseInUse) {
  for (const Eviction policy : {Eviction::kAllKeysLru, Eviction::kAllKeysLfu}) {
    Cache cache(policy);
    for (size_t i = 0; i < 4 * kKeys; ++i) {
      cache.Write(i);
      cache.Read(i % 200, i % 200 + 1);
      ASSERT_TRUE(cache.EvictDownTo(kKeys));
    }
    EXPECT_EQ(cache.Count(0, 200), 200U) << NameOf(policy);
    EXPECT_GT(cache.Count(4 * kKeys - 500, 4 * kKeys), 490U) << NameOf(policy);
  }
}

TEST(Evictor, RandomTakesOldAndNewAlikeAndLeavesNothingToCopy) {
  Cache cache(Eviction::kAllKeysRandom);
  for (size_t i = 0; i < kKeys; ++i) cache.Write(i);
  const uint64_t seals = cache.test.seal_count;
  ASSERT_TRUE(cache.EvictDownTo(kKeys / 2));
  EXPECT_NEAR(cache.Count(0, kKeys / 2), kKeys / 4.0, kKeys / 16.0);
  EXPECT_LT(cache.test.seal_count - seals, seals / 10);
}

TEST(Evictor, VolatilePoliciesTakeOnlyKeysThatExpireAndTtlTheSoonestFirst) {
  constexpr UnixMillis kLater = 1'000'000'000;
  for (const Eviction policy : {Eviction::kVolatileLru, Eviction::kVolatileTtl,
                                Eviction::kVolatileLfu, Eviction::kVolatileRandom}) {
    Cache cache(policy);
    for (size_t i = 0; i < kKeys; ++i) {
      const size_t number = i * 7919 % kKeys;
      cache.Write(number, number < 2000 ? kLater + static_cast<UnixMillis>(number) : kNeverExpires);
    }
    ASSERT_TRUE(cache.EvictDownTo(3000));
    if (policy == Eviction::kVolatileTtl) {
      EXPECT_LT(cache.Count(0, 500), 50U);
      EXPECT_GT(cache.Count(1500, 2000), 490U);
    }
    EXPECT_FALSE(cache.EvictDownTo(0));
    EXPECT_EQ(cache.Count(0, 2000), 0U);
    EXPECT_EQ(cache.Count(2000, kKeys), 2000U);
  }
}

TEST(Evictor, VolatileLfuKeepsTheExpiringKeysThatAreUsedMost) {
  Cache cache(Eviction::kVolatileLfu);
  for (size_t i = 0; i < kKeys; ++i) cache.Write(i * 7919 % kKeys, 1'000'000'000);
  for (int i = 0; i < 5; ++i) cache.Read(0, 1000);
  cache.Read(1000, kKeys);
  ASSERT_TRUE(cache.EvictDownTo(kKeys / 2));
  EXPECT_EQ(cache.Count(0, 1000), 1000U);
}

TEST(Evictor, AProfileTellsWhenKeysWereLastUsedHoweverManyUsesFollow) {
  Cache cache(Eviction::kAllKeysLru);
  for (size_t i = 0; i < 1000; ++i) cache.Write(i);
  for (int i = 0; i < 100; ++i) cache.Read(0, 100);
  const Instant before_second_load = cache.Now();
  for (size_t i = 1000; i < 2000; ++i) cache.Write(i);
  for (int i = 0; i < 300; ++i) cache.Read(0, 100);

  size_t older = 0;
  size_t all = 0;
  for (const RankBand& band : cache.evictor.TakeProfile(Eviction::kAllKeysLru).bands) {
    all += band.keys;
    if (band.highest < before_second_load - std::chrono::seconds(4)) older += band.keys;
  }
  EXPECT_NEAR(all, 2000, 300);
  EXPECT_NEAR(older, 900, 350);
}

TEST(Evictor, TakesNothingAboveTheCutoff) {
  constexpr Eviction kPolicy = Eviction::kAllKeysLru;
  Cache cache(kPolicy);
  for (size_t i = 0; i < kKeys; ++i) cache.Write(i);
  cache.evictor.TakeProfile(kPolicy);
  const Rank cutoff(std::chrono::milliseconds(500));
  for (int round = 0; round < 500; ++round) {
    for (const auto& key : cache.evictor.ChooseVictims(kPolicy, cutoff)) cache.test.Erase(key.name);
  }
  EXPECT_LT(cache.Count(0, 300), 30U);
  EXPECT_EQ(cache.Count(800, kKeys), kKeys - 800);
}

TEST(Generations, TellAnyAgeWithinAThird) {
  constexpr Duration kStep = std::chrono::milliseconds(100);
  Instant now;
  Generations generations(now, Duration::zero());
  std::vector<std::pair<Instant, int>> keys;  // When each was used, and its count.
  for (int step = 0; step < 50'000; ++step) {
    now += kStep;
    if (step % 499 == 0) keys.emplace_back(now, Generations::kOpen);
    generations.Observe(now, /*used=*/true);
    const int merged = generations.OpenNext(now);
    for (auto& [used_at, count] : keys) count -= count > merged ? 1 : 0;
  }
  for (const auto& [used_at, count] : keys) {
    const auto [begin, end] = generations.PeriodOf(count);
    EXPECT_TRUE(begin <= used_at && used_at <= end);
    EXPECT_LE(end - begin, (now - used_at) / 3 + kStep);
  }
}

TEST(Pins, AreNeitherSealedNorEvictedAndAreCountedUntilTheyGo) {
  Cache cache(Eviction::kAllKeysRandom);
  for (size_t i = 0; i < 1000; ++i) cache.Write(i);
  for (int twice = 0; twice < 2; ++twice) {
    for (size_t i = 0; i < 500; ++i) cache.Write(i, kNeverExpires, /*pinned=*/true);
  }
  EXPECT_FALSE(cache.EvictDownTo(0));
  ASSERT_EQ(cache.Count(0, 500), cache.test.store.size());
  EXPECT_EQ(cache.test.store.cold_live_bytes(), 0U);
  EXPECT_EQ(cache.test.pool.pinned_bytes(),
            500 * PackedSize(cache.test.Find(NumberedKey(0))->object()));

  for (size_t i = 0; i < 250; ++i) cache.Write(i);
  for (size_t i = 250; i < 500; ++i) cache.test.Erase(NumberedKey(i));
  EXPECT_EQ(cache.test.pool.pinned_bytes(), 0U);
  EXPECT_TRUE(cache.EvictDownTo(0));
}

TEST(HeatFilter, ByRecencyWarmsAKeyInUseButNotEvenReads) {
  Cache cache(Eviction::kAllKeysLru);
  for (size_t i = 0; i < kKeys; ++i) cache.Write(i);
  std::mt19937 random(1);
  for (size_t i = 0; i < 10 * kKeys; ++i) {
    const size_t number = random() % kKeys;
    cache.Read(number, number + 1);
  }
  EXPECT_LT(cache.advised, 10 * kKeys / 100);

  size_t cold = 0;
  while (!cache.test.Find(NumberedKey(cold))->cold()) ++cold;
  cache.advised = 0;
  for (int i = 0; i < 6; ++i) cache.Read(cold, cold + 1);
  EXPECT_GT(cache.advised, 0U);
}

TEST(UseMeter, TellsTheRatesOfHotKeysAmongManyAndForgetsThem) {
  UseMeter meter;
  const std::string long_key(1000, 'k');
  size_t other = 0;
  for (int tenth = 0; tenth < 300; ++tenth) {
    meter.Age(std::chrono::milliseconds(100));
    for (int i = 0; i < 1000; ++i) {
      for (int j = 0; j < 2; ++j) meter.OnUse("read", /*writes=*/false);
      meter.OnUse(long_key, /*writes=*/true);
      for (int j = 0; j < 5; ++j) meter.OnUse(NumberedKey(++other), /*writes=*/false);
    }
  }
  std::vector<UseMeter::Rate> rates = meter.Rates();
  std::ranges::sort(rates, std::greater(), [](const auto& it) { return it.reads + it.writes; });
  ASSERT_GE(rates.size(), 3U);
  EXPECT_EQ(rates[0].key, "read");
  EXPECT_NEAR(rates[0].reads, 20'000, 3000);
  EXPECT_TRUE(rates[1].truncated && rates[1].key == long_key.substr(0, kMaxHotKeyBytes));
  EXPECT_NEAR(rates[1].writes, 10'000, 1500);
  EXPECT_LT(rates[2].reads, 200);

  meter.Age(std::chrono::minutes(2));
  EXPECT_THAT(meter.Rates(), testing::IsEmpty());
  meter.OnUse("once", /*writes=*/false);
  EXPECT_EQ(meter.Rates().size(), 1U);
}

}  // namespace
}  // namespace thermos
