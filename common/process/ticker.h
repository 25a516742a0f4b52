// Threads that wake by the clock.
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <string_view>
#include <thread>

#include "common/base/clock.h"

namespace thermos {

// Names the calling thread for top and debuggers, which show 15 characters.
void NameThisThread(std::string_view name);

// A thread that calls `tick` at once, and then `interval` after each call began. Ticks that were
// missed are not made up for.
class Ticker {
 public:
  Ticker(std::string_view name, Duration interval, std::function<void()> tick);
  // Each tick returns its own interval.
  Ticker(std::string_view name, std::function<Duration()> tick);
  // Waits for a tick that is under way.
  ~Ticker();

  // Brings the next tick forward to now. Thread-safe.
  void Wake();

 private:
  void Run(const std::function<Duration()>& tick);

  std::mutex mutex_;
  std::condition_variable changed_;
  bool woken_ = false;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace thermos
