#include "cacheserver/store/cleaner.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>
#include <vector>

#include "cacheserver/store/spread.h"

namespace thermos {
namespace {

// The best of so many is on average among the best 2% of all, and is found in a few microseconds.
constexpr size_t kSampleExtents = 64;

}  // namespace

// By thermos-cleaner-bench, this copies 3.18 bytes for each byte written under uniform writes, and
// 1.92 when 80% of writes go to 20% of keys. A greedy score copies 3.13 and 2.22, and one that is
// linear in stability 3.24 and 1.89.
double CleaningScore(const Extent& extent, UnixMillis now) {
  const double millis = extent.latest_expiry == Extent::kEndOfTime
                            ? static_cast<double>(now) - static_cast<double>(extent.created_at)
                            : static_cast<double>(extent.latest_expiry) - static_cast<double>(now);
  const double u = static_cast<double>(extent.live_bytes) / static_cast<double>(extent.used_bytes);
  return (1 - u) / u * std::sqrt(std::max(millis, 1.0));
}

void Cleaner::OfferVictims(const Tier& tier, UnixMillis now,
                           absl::FunctionRef<bool(Extent&)> take) {
  if (tier.half_cleaned != nullptr && !take(*tier.half_cleaned)) return;

  const std::vector<Extent*>& candidates = tier.partly_dead;
  std::vector<std::pair<double, size_t>> sample;
  for (size_t drawn = 0; drawn < candidates.size();) {
    sample.clear();
    for (; drawn < candidates.size() && sample.size() < kSampleExtents; ++drawn) {
      const size_t which = SpreadIndex(draws_++, candidates.size());
      if (candidates[which] == tier.half_cleaned) continue;
      sample.emplace_back(score_(*candidates[which], now), which);
    }
    std::ranges::sort(sample, std::greater());
    for (const auto& [score, which] : sample) {
      if (!take(*candidates[which])) return;
    }
  }
}

}  // namespace thermos
