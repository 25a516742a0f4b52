// Tells from a key's count when it was last used, where keys are ranked by recency.
#pragma once

#include <array>

#include "cacheserver/heat/heat.h"
#include "common/base/clock.h"

namespace thermos {

// A generation is the keys that were last used within one period, and a key's count is its number.
// The newest is open, and takes the keys that are used now. To open another, two old ones merge:
// those whose periods are shortest for their age. So the 64 numbers cover any length of time, and
// tell a key's age within about a quarter.
class Generations {
 public:
  static constexpr int kOpen = Heat::kMaxCount;

  struct Period {
    Instant begin;
    Instant end;
  };

  // Begins with consecutive periods that each have this `length`, and end at `now`.
  Generations(Instant now, Duration length);

  const Period& PeriodOf(int count) const { return periods_[count]; }

  // Call often. `used` says whether any key has been used since the last call.
  void Observe(Instant now, bool used);
  // For how long the open generation has had keys.
  Duration OpenFor(Instant now) const {
    return has_keys_ ? now - periods_[kOpen].begin : Duration();
  }

  // Opens a new generation. The caller must take one from every count above the one returned.
  int OpenNext(Instant now);

  // Moves the start of the oldest generation back to `begin`, if that is earlier.
  void ExtendOldest(Instant begin);

 private:
  std::array<Period, kOpen + 1> periods_;
  bool has_keys_ = false;
};

}  // namespace thermos
