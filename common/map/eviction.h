// Which keys go when a server runs out of memory. The names are Redis's.
#pragma once

#include <array>
#include <cstddef>

namespace thermos {

// Numbered as in map.proto.
enum class Eviction { kNone, kAllKeysLru, kAllKeysLfu, kAllKeysRandom, kVolatileLru, kVolatileTtl };

inline constexpr std::array<const char*, 6> kEvictionNames = {
    "noeviction", "allkeys-lru", "allkeys-lfu", "allkeys-random", "volatile-lru", "volatile-ttl"};

inline const char* NameOf(Eviction policy) { return kEvictionNames[static_cast<size_t>(policy)]; }

inline bool RanksByRecency(Eviction policy) {
  return policy == Eviction::kAllKeysLru || policy == Eviction::kVolatileLru;
}

inline bool SparesKeysWithoutExpiry(Eviction policy) {
  return policy == Eviction::kVolatileLru || policy == Eviction::kVolatileTtl;
}

}  // namespace thermos
