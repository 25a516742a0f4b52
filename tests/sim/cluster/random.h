// The simulator's only source of chance.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <iterator>
#include <random>

#include "common/base/clock.h"

namespace thermos {

// Uses no standard distribution, since those differ between libraries and a seed must not.
class Random {
 public:
  explicit Random(uint64_t seed) : engine_(seed) {}

  uint64_t Bits() { return engine_(); }
  // Both ends are included.
  int64_t Between(int64_t least, int64_t most) { return least + Bits() % (most - least + 1); }
  Duration UpTo(Duration most) { return Duration(Between(0, most.count())); }
  bool OneIn(int64_t count) { return Between(1, count) == 1; }

  template <typename Range>
  auto Among(const Range& choices) {
    return *std::next(std::begin(choices), Between(0, std::ssize(choices) - 1));
  }
  template <typename T>
  T Among(std::initializer_list<T> choices) {
    return Among<std::initializer_list<T>>(choices);
  }

 private:
  std::mt19937_64 engine_;
};

}  // namespace thermos
