// Sampling from a list without drawing anything twice.
#pragma once

#include <cstddef>
#include <cstdint>

namespace thermos {

// The `draw`th of `count` indexes. Any `count` draws in a row give each index once, and a few in a
// row lie far apart.
inline size_t SpreadIndex(uint64_t draw, size_t count) {
  constexpr uint64_t kPrimeAboveAnyCount = 2'654'435'761;
  return draw % count * kPrimeAboveAnyCount % count;
}

// Knuth's linear congruential generator, whose high bits are the good ones.
inline uint32_t NextRandom(uint64_t& state) {
  state = state * 6364136223846793005U + 1442695040888963407U;
  return state >> 32;
}

}  // namespace thermos
