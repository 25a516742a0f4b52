// The recent past, which the master keeps so that a page that has just opened can show it.
#pragma once

#include <cstdint>
#include <deque>
#include <mutex>
#include <span>
#include <string>

#include "common/base/clock.h"

namespace thermos::internal {
class Load;
}  // namespace thermos::internal

namespace thermos::console {

// What clients asked of the whole cluster in about one second.
struct LoadSample {
  Instant at;
  // Operations a second.
  double reads = 0;
  double writes = 0;
  double errors = 0;
  // Each server measures its own 99th percentile, and those cannot be summed. These are the median
  // and the highest among the servers that answered anything; 0 if none did.
  uint32_t median_p99_us = 0;
  uint32_t highest_p99_us = 0;
};

struct Event {
  UnixMillis time = 0;
  std::string text;
};

// Thread-safe.
class History {
 public:
  static constexpr Duration kSampleInterval = std::chrono::seconds(1);
  static constexpr size_t kMaxSamples = 600;
  static constexpr size_t kMaxEvents = 100;

  explicit History(const Clock& clock) : clock_(clock) {}

  // Call every kSampleInterval, with the servers that are heard from. With none, the load is not
  // known, and the history gets a gap.
  void AddSample(std::span<const internal::Load> servers);
  void AddEvent(std::string text);

  // The oldest first.
  std::deque<LoadSample> samples() const;
  std::deque<Event> events() const;

 private:
  const Clock& clock_;
  mutable std::mutex mutex_;
  std::deque<LoadSample> samples_;
  std::deque<Event> events_;
};

}  // namespace thermos::console
