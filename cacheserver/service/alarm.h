// A timer that is set far more often than it rings.
#pragma once

#include <atomic>
#include <functional>
#include <optional>
#include <string_view>
#include <thread>

#include "common/base/clock.h"

namespace thermos {

// Calls `ring` on a thread of its own. Unlike with a Ticker, setting it does not wake that thread.
class Alarm {
 public:
  Alarm(std::string_view name, std::function<void()> ring);
  // Waits for a ring that is under way.
  ~Alarm();

  // Replaces any earlier setting. `delay` is positive, or none for never. Thread-safe.
  void Set(std::optional<Duration> delay) const;

 private:
  const int timer_;
  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

}  // namespace thermos
