// What the filter keeps in a key's heat byte:
//
//     7   6   5           0
//   +-------+---------------+
//   | level | use count     |
//   +-------+---------------+
//
// Where keys are ranked by recency, the count is the number of the key's generation.
#pragma once

#include <cstdint>

namespace thermos {

struct Heat {
  // A key is also kCold before its first write is counted, and from when it is chosen to leave.
  enum Level : uint8_t { kCold = 0, kWarm = 1, kHot = 2 };

  static constexpr int kCountBits = 6;
  static constexpr int kMaxCount = (1 << kCountBits) - 1;

  static constexpr Heat Of(uint8_t byte) {
    return {static_cast<Level>(byte >> kCountBits), byte & kMaxCount};
  }
  constexpr uint8_t byte() const { return static_cast<uint8_t>(level << kCountBits | count); }

  constexpr Heat Counted() const { return {level, count < kMaxCount ? count + 1 : count}; }
  constexpr Heat Raised() const { return {level == kCold ? kWarm : kHot, count}; }

  Level level = kCold;
  int count = 0;
};

static_assert(Heat().byte() == 0, "What the store gives a new key");
static_assert(Heat{Heat::kHot, Heat::kMaxCount}.byte() == 0b1011'1111);

}  // namespace thermos
