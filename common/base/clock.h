// The clock interface that logic uses, so that the simulator can supply its own time.
#pragma once

#include <chrono>
#include <cstdint>

namespace thermos {

class Clock;

using Duration = std::chrono::microseconds;

// A reading of one process's steady clock. Means nothing to another process.
using Instant = std::chrono::time_point<Clock, Duration>;

// Milliseconds since 1970, for expiry. May jump, and differs a little between servers.
using UnixMillis = int64_t;

class Clock {
 public:
  virtual ~Clock() = default;

  // Never goes back, is never negative, and runs on while the machine is suspended, as leases need.
  virtual Instant Now() const = 0;
  virtual UnixMillis WallNow() const = 0;
};

// The machine's clocks.
const Clock& SystemClock();

}  // namespace thermos
