#include "common/metrics/latencies.h"

#include <cmath>

namespace thermos::metrics {

void Latencies::Record(Duration elapsed) {
  size_t bucket = 0;
  while (bucket < kBoundsUs.size() && kBoundsUs[bucket] < elapsed.count()) ++bucket;
  cells_.Add(static_cast<Cell>(bucket));
  cells_.Add(Cell::kTotalUs, elapsed.count());
}

Duration Quantile(const Latencies::Reading& reading, double share) {
  const auto& bounds = Latencies::kBoundsUs;
  const auto count_in = [&](size_t bucket) {
    return static_cast<double>(reading[static_cast<Latencies::Cell>(bucket)]);
  };
  double rank = 0;
  for (size_t bucket = 0; bucket <= bounds.size(); ++bucket) rank += share * count_in(bucket);
  if (rank == 0) return Duration::zero();
  for (size_t bucket = 0; bucket < bounds.size(); ++bucket) {
    if (rank <= count_in(bucket)) {
      const int64_t from = bucket == 0 ? 0 : bounds[bucket - 1];
      return Duration(from + std::llround((bounds[bucket] - from) * rank / count_in(bucket)));
    }
    rank -= count_in(bucket);
  }
  return Duration(bounds.back());
}

}  // namespace thermos::metrics
