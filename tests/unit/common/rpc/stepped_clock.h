// A clock that moves only when a test moves it, which any thread may read.
#pragma once

#include <atomic>

#include "common/base/clock.h"

namespace thermos {

class SteppedClock final : public Clock {
 public:
  Instant Now() const override { return Instant(elapsed_.load()); }
  UnixMillis WallNow() const override { return 0; }

  void Advance(Duration by) { elapsed_ = elapsed_.load() + by; }

 private:
  std::atomic<Duration> elapsed_{};
};

}  // namespace thermos
