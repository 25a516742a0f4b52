// Which keys are evicted when a server runs out of memory. The policies have Redis's names.
#pragma once

#include <array>
#include <cstddef>

namespace thermos {

// Numbered as in map.proto.
enum class Eviction {
  kNone,
  kAllKeysLru,
  kAllKeysLfu,
  kAllKeysRandom,
  kVolatileLru,
  kVolatileTtl,
  kVolatileLfu,
  kVolatileRandom,
};

inline constexpr std::array<const char*, 8> kEvictionNames = {
    "noeviction",   "allkeys-lru",  "allkeys-lfu",  "allkeys-random",
    "volatile-lru", "volatile-ttl", "volatile-lfu", "volatile-random"};

inline const char* NameOf(Eviction policy) { return kEvictionNames[static_cast<size_t>(policy)]; }

inline bool RanksByRecency(Eviction policy) {
  return policy == Eviction::kAllKeysLru || policy == Eviction::kVolatileLru;
}

inline bool PicksAtRandom(Eviction policy) {
  return policy == Eviction::kAllKeysRandom || policy == Eviction::kVolatileRandom;
}

inline bool SparesKeysWithoutExpiry(Eviction policy) {
  return policy == Eviction::kVolatileLru || policy == Eviction::kVolatileTtl ||
         policy == Eviction::kVolatileLfu || policy == Eviction::kVolatileRandom;
}

}  // namespace thermos
