// Notices that this process has been paused for long enough that clients may have given up.
#pragma once

#include <atomic>
#include <chrono>

#include "common/base/resend.h"

namespace thermos::redis {

// Thread-safe, except that Tick has one caller at a time.
class PauseDetector {
 public:
  static constexpr Duration kTickInterval = std::chrono::milliseconds(100);

  void Tick(Instant now) {
    if (now >= pause_from_.load()) paused_until_ = now;
    pause_from_ = now + kSilenceLimit;
  }
  // Whether a pause has just ended, so that what is read now may have waited through it.
  bool JustResumed(Instant now) const {
    return now >= pause_from_.load() || now < paused_until_.load() + kSilenceLimit;
  }

 private:
  std::atomic<Instant> pause_from_ = Instant::max();  // Unless a tick comes first.
  std::atomic<Instant> paused_until_{};
};

}  // namespace thermos::redis
