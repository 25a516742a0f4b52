#include "cacheserver/heat/use_meter.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <functional>

#include "cacheserver/store/spread.h"
#include "common/base/limits.h"

namespace thermos {
namespace {

// Any key with more than one in so many of its partition's uses is sure to have a counter.
constexpr size_t kCounters = 64;

// A use counts for 1/e after this time, so a steady rate adds up to this many seconds' uses.
constexpr double kMemorySeconds = 5;
// One use fades below this after a few seconds.
constexpr double kForgottenUses = 0.25;

// A sample takes up to a microsecond, since the counters have left the cache by then. So many tell
// a hot key's rate within a tenth.
constexpr double kSamplesPerSecond = 150;

}  // namespace

void UseMeter::Sample(std::string_view key, bool writes) {
  Counter& counter = CounterOf(key);
  counter.priority += gap_;
  (writes ? counter.writes : counter.reads) += gap_;
  uses_ += gap_;

  // The gaps are random, or a client that repeats a sequence of keys could fall into step.
  const auto mean_gap = static_cast<uint32_t>(uses_ / (kMemorySeconds * kSamplesPerSecond));
  gap_ = until_sample_ = 1 + NextRandom(random_state_) % (2 * mean_gap + 1);
}

UseMeter::Counter& UseMeter::CounterOf(std::string_view key) {
  const size_t hash = std::hash<std::string_view>()(key);
  auto counter = std::ranges::find(counters_, hash, &Counter::hash);
  if (counter != counters_.end()) return *counter;
  counter = counters_.size() < kCounters
                ? counters_.emplace(counters_.end())
                : std::ranges::min_element(counters_, {}, &Counter::priority);
  counter->hash = hash;
  counter->reads = counter->writes = 0;
  counter->truncated = key.size() > kMaxHotKeyBytes;
  counter->key = key.substr(0, kMaxHotKeyBytes);
  return *counter;
}

void UseMeter::Age(Duration elapsed) {
  const double kept = std::exp(-std::chrono::duration<double>(elapsed).count() / kMemorySeconds);
  uses_ *= kept;
  for (Counter& counter : counters_) {
    counter.priority *= kept;
    counter.reads *= kept;
    counter.writes *= kept;
  }
  std::erase_if(counters_, [](const Counter& it) { return it.priority < kForgottenUses; });
  // The load has fallen, and the next sample would be long in coming and then count for too much.
  if (gap_ > 1 + 4 * uses_ / (kMemorySeconds * kSamplesPerSecond)) gap_ = until_sample_ = 1;
}

std::vector<UseMeter::Rate> UseMeter::Rates() const {
  std::vector<Rate> rates;
  for (const Counter& counter : counters_) {
    if (counter.reads + counter.writes < kForgottenUses) continue;
    rates.push_back({counter.key, counter.truncated, counter.reads / kMemorySeconds,
                     counter.writes / kMemorySeconds});
  }
  return rates;
}

}  // namespace thermos
