// Holds answers back until a master that stands by has read etcd anew.
#pragma once

#include <cstddef>
#include <deque>
#include <functional>
#include <mutex>

#include "common/base/clock.h"

namespace thermos {

// The leader stores a map before anyone hears of it. So a read of etcd that begins after a call has
// arrived finds every map that the caller can know of, from whichever master. Thread-safe.
class CatchUp {
 public:
  // Past either limit, a call is answered with the map at hand, which is better than no answer.
  static constexpr Duration kLongestWait = std::chrono::seconds(1);
  static constexpr size_t kMaxWaiting = 10'000;

  explicit CatchUp(const Clock& clock) : clock_(clock) {}

  // `read_soon` must not block. While it is null, as at first, nothing is held back.
  void SetReader(std::function<void()> read_soon);

  // Calls `answer` once, now or on the thread of another call.
  void Await(std::function<void()> answer);

  // Call after publishing the result of a read of etcd that began at `began`. Until the next read,
  // calls wait only if `worth_waiting`: not where this master leads, or etcd is out of reach.
  void OnRead(Instant began, bool worth_waiting);
  // Ends the waits that are too long.
  void Tick() { Release(clock_.Now() - kLongestWait); }

 private:
  struct Waiter {
    Instant since;
    std::function<void()> answer;
  };

  void Release(Instant asked_before);

  const Clock& clock_;
  std::mutex mutex_;
  std::function<void()> read_soon_;
  bool worth_waiting_ = false;
  std::deque<Waiter> waiting_;  // The oldest first.
};

}  // namespace thermos
