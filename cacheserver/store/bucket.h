// One cache line of the index, with seven cells:
//
//   0        14               28                       56       63         64
//   +--------+----------------+------------------------+--------+----------+
//   | tags   | locations,     | locations,             | heat   | overflow |
//   | 7 x 2  | high: 7 x 2    | low: 7 x 4             | 7 x 1  | 1        |
//   +--------+----------------+------------------------+--------+----------+
//
// All zeros is an empty bucket.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "cacheserver/store/location.h"

#if defined(__SSE2__)
#include <emmintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

namespace thermos {

struct alignas(64) Bucket {
  static constexpr int kCells = 7;
  static constexpr uint32_t kAllCells = (1 << kCells) - 1;
  static constexpr uint16_t kFreeTag = 0;
  // A count that gets here stays here, until the table is replaced.
  static constexpr uint8_t kStuckOverflow = 255;

  // Bit i is set if cell i has `tag`. Vectors make batched lookups 1.3 times as fast with 10,000
  // keys, and 1.05 times with a million: compare thermos-store-bench with
  // thermos-portable-store-bench.
  uint32_t Match(uint16_t tag) const {
    // The eighth lane of a vector is not a tag, and is masked off.
#if defined(THERMOS_PORTABLE_INDEX)  // For measuring what the vectors gain.
    return MatchPortably(tag);
#elif defined(__SSE2__)
    const __m128i lanes = _mm_load_si128(reinterpret_cast<const __m128i*>(this));
    const __m128i equal = _mm_cmpeq_epi16(lanes, _mm_set1_epi16(static_cast<int16_t>(tag)));
    return _mm_movemask_epi8(_mm_packs_epi16(equal, equal)) & kAllCells;
#elif defined(__aarch64__)
    const uint16x8_t lanes = vld1q_u16(reinterpret_cast<const uint16_t*>(this));
    const uint16x8_t bits = {1, 2, 4, 8, 16, 32, 64, 0};
    return vaddvq_u16(vandq_u16(vceqq_u16(lanes, vdupq_n_u16(tag)), bits));
#else
    return MatchPortably(tag);
#endif
  }

  uint32_t MatchPortably(uint16_t tag) const {
    uint32_t cells = 0;
    for (int cell = 0; cell < kCells; ++cell) cells |= (tags[cell] == tag ? 1U : 0U) << cell;
    return cells;
  }

  uint32_t Occupied() const { return Match(kFreeTag) ^ kAllCells; }

  Location location(int cell) const {
    return Location(uint64_t{location_high[cell]} << 32 | location_low[cell]);
  }
  void set_location(int cell, Location location) {
    location_high[cell] = static_cast<uint16_t>(location.bits() >> 32);
    location_low[cell] = static_cast<uint32_t>(location.bits());
  }

  std::array<uint16_t, kCells> tags;
  std::array<uint16_t, kCells> location_high;
  std::array<uint32_t, kCells> location_low;
  std::array<uint8_t, kCells> heat;
  // How many keys found this bucket full and lie in a later one. At 0 a search ends here.
  uint8_t overflow;
};

static_assert(sizeof(Bucket) == 64);
static_assert(offsetof(Bucket, tags) == 0 && offsetof(Bucket, location_high) == 14 &&
              offsetof(Bucket, location_low) == 28 && offsetof(Bucket, heat) == 56 &&
              offsetof(Bucket, overflow) == 63);

// One key's part of a bucket, or none.
struct IndexCell {
  explicit operator bool() const { return bucket != nullptr; }

  Location location() const { return bucket->location(cell); }
  void set_location(Location location) const { bucket->set_location(cell, location); }
  uint8_t& heat() const { return bucket->heat[cell]; }

  Bucket* bucket = nullptr;
  int cell = 0;
};

}  // namespace thermos
