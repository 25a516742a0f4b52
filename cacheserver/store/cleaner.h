// Decides when extents are cleaned, and which.
#pragma once

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "cacheserver/store/extent_table.h"
#include "common/base/saturating.h"

namespace thermos {

// (1 - u) / u * sqrt(stability): the room gained for each byte copied, weighed by how long that
// gain will last. `u` is the live fraction. Stability is the time until all of the extent has
// expired, and if it never will, its age.
double CleaningScore(const Extent& extent, UnixMillis now);

class Cleaner {
 public:
  // The extents with the highest score are cleaned first.
  using Score = double (*)(const Extent& extent, UnixMillis now);

  explicit Cleaner(Score score) : score_(score) {}

  // What is dead beyond a tenth of the tier's memory.
  static size_t OverdueBytes(const Tier& tier) {
    return SaturatingSub(tier.dead_bytes, tier.bytes / 10);
  }

  // Offers each partly dead extent once, until `take` returns false: the half-cleaned one, and then
  // sample after sample, the best of each first. `take` must not change the tier.
  void OfferVictims(const Tier& tier, UnixMillis now, absl::FunctionRef<bool(Extent&)> take);

 private:
  const Score score_;
  uint64_t draws_ = 0;
};

}  // namespace thermos
