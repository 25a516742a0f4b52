#include "master/console/history.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "thermos/internal/control.pb.h"

namespace thermos::console {

void History::AddSample(std::span<const internal::Load> servers) {
  if (servers.empty()) return;
  LoadSample sample{.at = clock_.Now()};
  std::vector<uint32_t> latencies;
  for (const internal::Load& load : servers) {
    sample.reads += load.reads();
    sample.writes += load.writes();
    sample.errors += load.errors();
    if (load.p99_us() > 0) latencies.push_back(load.p99_us());
  }
  if (!latencies.empty()) {
    std::ranges::sort(latencies);
    sample.median_p99_us = latencies[(latencies.size() - 1) / 2];
    sample.highest_p99_us = latencies.back();
  }
  const std::lock_guard lock(mutex_);
  if (samples_.size() == kMaxSamples) samples_.pop_front();
  samples_.push_back(sample);
}

void History::AddEvent(std::string text) {
  const std::lock_guard lock(mutex_);
  if (events_.size() == kMaxEvents) events_.pop_front();
  events_.push_back({clock_.WallNow(), std::move(text)});
}

std::deque<LoadSample> History::samples() const {
  const std::lock_guard lock(mutex_);
  return samples_;
}

std::deque<Event> History::events() const {
  const std::lock_guard lock(mutex_);
  return events_;
}

}  // namespace thermos::console
