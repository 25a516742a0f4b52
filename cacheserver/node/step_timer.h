// How much of a loop's time each step takes.
#pragma once

#include <algorithm>
#include <chrono>
#include <utility>
#include <vector>

#include "cacheserver/request/job.h"
#include "common/base/clock.h"

namespace thermos {

// Reading the clock takes a tenth of the time of a small step. So small steps that follow each
// other share one reading, in proportion to their bytes. A large step is the last of its run, and
// gets nearly all of that run's time. Not thread-safe.
class StepTimer {
 public:
  void Start(const Clock& clock) {
    clock_ = &clock;
    read_at_ = clock.Now();
  }

  // Call after each attempt at a step, with the work that its buffer has counted.
  void Add(Step& step, size_t work_bytes) {
    const size_t weight = kBytesPerKey * std::max<size_t>(step.keys.size(), 1) + step.bytes +
                          step.reply_bytes + work_bytes;
    shares_.emplace_back(&step, weight);
    total_weight_ += weight;
    if (weight >= kLargeBytes) Flush();
  }

  // Adds the time since the last reading to the steps' `ran_for`.
  void Flush() {
    if (shares_.empty()) return;
    const Instant now = clock_->Now();
    const std::chrono::duration<double, std::nano> elapsed = now - std::exchange(read_at_, now);
    const auto per_byte = elapsed / std::exchange(total_weight_, 0);
    for (const auto& [step, weight] : shares_) {
      step->ran_for += std::chrono::duration_cast<std::chrono::nanoseconds>(per_byte * weight);
    }
    shares_.clear();
  }

 private:
  // Finding a key takes about as long as copying this.
  static constexpr size_t kBytesPerKey = 512;
  static constexpr size_t kLargeBytes = 16 * kKiB;

  const Clock* clock_ = nullptr;
  Instant read_at_;
  std::vector<std::pair<Step*, size_t>> shares_;
  size_t total_weight_ = 0;
};

}  // namespace thermos
