// A histogram of how long things take.
#pragma once

#include <array>
#include <cstdint>

#include "common/base/clock.h"
#include "common/metrics/counters.h"

namespace thermos::metrics {

// Lock-free. prometheus-cpp's own histogram takes a lock that all threads would share.
class Latencies {
 public:
  // The buckets' upper bounds: from a lookup to the longest that a request waits. One more bucket
  // has the rest.
  static constexpr std::array<int64_t, 19> kBoundsUs = {
      10,     25,     50,      100,     250,     500,       1'000,     2'500,     5'000,     10'000,
      25'000, 50'000, 100'000, 250'000, 500'000, 1'000'000, 2'500'000, 5'000'000, 10'000'000};

  // The buckets come first.
  enum class Cell { kTotalUs = kBoundsUs.size() + 1, kCount };
  using Reading = Tally<Cell>;

  void Record(Duration elapsed);
  Reading Read() const { return cells_.Read(); }

 private:
  Counters<Cell> cells_;
};

// The time within which `share` of the recorded events ended, interpolated as Prometheus does. It
// is zero if there are none.
Duration Quantile(const Latencies::Reading& reading, double share);

}  // namespace thermos::metrics
