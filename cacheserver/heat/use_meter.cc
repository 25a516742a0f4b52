#include "cacheserver/heat/use_meter.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <functional>

#include "cacheserver/store/spread.h"
#include "common/base/limits.h"

namespace thermos {
namespace {

// Any key with more than 1/kCounters of its partition's uses is sure to have a counter.
constexpr size_t kCounters = 64;

// A use counts for 1/e after this time, so a steady rate adds up to this many seconds' uses.
constexpr double kMemorySeconds = 5;
// One use fades below this after a few seconds.
constexpr double kForgottenUses = 0.25;

// A sample takes up to a microsecond, since the counters have left the cache by then. This many
// samples tell a hot key's rate within a tenth.
constexpr double kSamplesPerSecond = 150;

}  // namespace

void UseMeter::Sample(Key key, bool writes) {
  const size_t index = IndexOf(key);
  Counter& counter = counters_[index];
  priorities_[index] += static_cast<float>(gap_);
  (writes ? counter.writes : counter.reads) += gap_;
  uses_ += gap_;

  // The gaps are random, or a client that repeats a sequence of keys could fall into step.
  const auto mean_gap = static_cast<uint32_t>(uses_ / (kMemorySeconds * kSamplesPerSecond));
  gap_ = until_sample_ = 1 + NextRandom(random_state_) % (2 * mean_gap + 1);
}

size_t UseMeter::IndexOf(Key key) {
  const auto hash = static_cast<uint32_t>(std::hash<std::string_view>()(key.name) + Raw(key.space));
  size_t index = std::ranges::find(hashes_, hash) - hashes_.begin();
  if (index < hashes_.size()) return index;
  if (index < kCounters) {
    Resize(index + 1);
  } else {
    index = std::ranges::min_element(priorities_) - priorities_.begin();
  }
  hashes_[index] = hash;
  Counter& counter = counters_[index];
  counter.reads = counter.writes = 0;
  counter.truncated = key.name.size() > kMaxHotKeyBytes;
  counter.database = key.space;
  counter.key = key.name.substr(0, kMaxHotKeyBytes);
  return index;
}

void UseMeter::Resize(size_t count) {
  hashes_.resize(count);
  priorities_.resize(count);
  counters_.resize(count);
}

void UseMeter::Age(Duration elapsed) {
  const double kept = std::exp(-std::chrono::duration<double>(elapsed).count() / kMemorySeconds);
  uses_ *= kept;
  size_t count = 0;
  for (size_t i = 0; i < counters_.size(); ++i) {
    if (priorities_[i] * kept < kForgottenUses) continue;
    hashes_[count] = hashes_[i];
    priorities_[count] = static_cast<float>(priorities_[i] * kept);
    if (count != i) counters_[count] = std::move(counters_[i]);
    counters_[count].reads *= kept;
    counters_[count++].writes *= kept;
  }
  Resize(count);
  // If the load has fallen, the gap is reset. Otherwise the next sample would come late, and count
  // for too much.
  if (gap_ > 1 + 4 * uses_ / (kMemorySeconds * kSamplesPerSecond)) gap_ = until_sample_ = 1;
}

std::vector<UseMeter::Rate> UseMeter::Rates() const {
  std::vector<Rate> rates;
  for (const Counter& counter : counters_) {
    if (counter.reads + counter.writes < kForgottenUses) continue;
    rates.push_back({counter.key, counter.database, counter.truncated,
                     counter.reads / kMemorySeconds, counter.writes / kMemorySeconds});
  }
  return rates;
}

}  // namespace thermos
