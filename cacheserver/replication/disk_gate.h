// What requests need to know of the server's disk log.
#pragma once

#include <atomic>

#include "common/base/clock.h"

namespace thermos {

// With kSync a reply waits for the disk, as it does for the backups (R5).
enum class WalMode { kOff, kAsync, kSync };

// Thread-safe.
struct DiskGate {
  enum class Fault { kNone, kFull, kFailing };

  // Writers wait when the disk is so far behind. That bounds what kAsync can lose.
  static constexpr Duration kLongestLag = std::chrono::seconds(1);

  explicit DiskGate(WalMode mode)
      : mode(mode), open_until(mode == WalMode::kOff ? Instant::max() : Instant()) {}

  bool failed() const { return fault != Fault::kNone; }

  const WalMode mode;
  // Writes are refused while there is one.
  std::atomic<Fault> fault = Fault::kNone;
  // Writes wait from then on. It moves on for as long as the disk keeps up.
  std::atomic<Instant> open_until;
  // A reply or a hand-over may be waiting for the next sync.
  std::atomic<bool> awaited = false;
};

}  // namespace thermos
