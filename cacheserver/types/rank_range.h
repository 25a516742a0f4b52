// Some of a tree's elements, by their ranks.
#pragma once

#include <algorithm>
#include <cstddef>

namespace thermos {

struct RankRange {
  // Empty if `end` is not after `first`.
  static RankRange Between(size_t first, size_t end) { return {first, end - std::min(first, end)}; }

  RankRange Skip(size_t skipped) const {
    return Between(first + std::min(skipped, count), first + count);
  }
  RankRange First(size_t most) const { return {first, std::min(most, count)}; }
  RankRange Last(size_t most) const { return Skip(count - std::min(most, count)); }

  size_t first = 0;
  size_t count = 0;
};

}  // namespace thermos
