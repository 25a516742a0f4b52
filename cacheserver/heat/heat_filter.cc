#include "cacheserver/heat/heat_filter.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "cacheserver/heat/sample_pool.h"
#include "cacheserver/store/spread.h"
#include "common/base/saturating.h"

namespace thermos {
namespace {

// A partition this small is not worth coding.
constexpr size_t kMinBudgetBlocks = 2;

// Counts are halved after this many uses for each key. Under the usual skew, a key at the edge of
// the hot set has then been used about that often, which is enough to rank it.
constexpr uint64_t kUsesPerKeyBetweenDecays = 16;
// They are halved sooner if the threshold comes so close to the largest count that few keys can
// exceed it.
constexpr int kNearlySaturatedThreshold = Heat::kMaxCount * 2 / 3;

// By recency, an interval ends after one use for every so many keys, and a generation ends with it.
// A key that is never read then lasts about this many intervals in a full cache.
constexpr uint64_t kKeysPerUseInInterval = 8;
// In a quiet partition a generation ends sooner, so that its keys can be compared with those of
// busy ones. The time grows with the number of keys, as the cost of a sweep does.
constexpr Duration kGenerationTime = std::chrono::milliseconds(100);
constexpr Duration kGenerationTimePerKey = std::chrono::microseconds(10);

// When the policy changes to recency, the counts become generations that are dated this far apart.
// Servers hear of the change within a much shorter time, so their ranks still agree.
constexpr Duration kTimePerFormerUse = std::chrono::seconds(1);

// The partitions that a server takes over in one failure begin well within this time of each other.
// Their keys then rank alike, and the first does not give all of its own before the second gives
// any.
constexpr Duration kLeastSpreadOfUnknownUses = std::chrono::milliseconds(200);

// The count of a key that was written and not used since.
constexpr int kUnusedCount = 1;

HeatChange ChangeOfCounts(auto change_count) {
  HeatChange change;
  for (size_t byte = 0; byte < change.size(); ++byte) {
    const Heat heat = Heat::Of(byte);
    change[byte] = Heat{heat.level, change_count(heat.count)}.byte();
  }
  return change;
}

}  // namespace

HeatFilter::HeatFilter(Store& store, size_t block_bytes, uint64_t random_seed, Instant now)
    : store_(store),
      block_bytes_(block_bytes),
      random_state_(random_seed),
      now_(now),
      counted_since_(now),
      generations_(now, Duration::zero()) {
  DateUnknownUsesFrom(now - kLeastSpreadOfUnknownUses);
}

void HeatFilter::RankByRecency(bool by_recency) {
  if (std::exchange(by_recency_, by_recency) || !by_recency || uses_ == 0) return;
  generations_ = Generations(now_, kTimePerFormerUse);
}

Duration HeatFilter::IdleAtLeast(const Entry& entry) const {
  const int count = Heat::Of(entry.heat()).count;
  if (!by_recency_) return count == 0 ? now_ - swept_at_ : Duration::zero();
  return count == Generations::kOpen || sweep_ ? Duration::zero()
                                               : now_ - generations_.PeriodOf(count).end;
}

bool HeatFilter::OnRead(const Entry& entry) {
  ++uses_;
  const Heat before = Heat::Of(entry.heat());
  Heat heat = Used(before);
  if (!entry.cold()) {
    // The counts of the most used keys are at their maximum. Skipping the write lets their buckets
    // stay in every core's cache.
    if (heat.Raised().byte() != entry.heat()) entry.heat() = heat.Raised().byte();
    return false;
  }
  const bool should_be_warmed = ShouldBeWarmed(by_recency_ ? before : heat);
  if (!by_recency_) ++cold_uses_;
  heat.level =
      (by_recency_ ? WasUsedInInterval(before) : should_be_warmed) ? Heat::kWarm : Heat::kCold;
  entry.heat() = heat.byte();
  return should_be_warmed;
}

bool HeatFilter::ShouldBeWarmed(Heat heat) const {
  // It takes three uses within one interval, since two would often be chance.
  if (by_recency_) return WasUsedInInterval(heat) && heat.level != Heat::kCold;
  return heat.count > threshold_ && StandsOutAmongCold(heat.count);
}

void HeatFilter::OnWrite(const Entry& entry) {
  if (entry.cold()) {
    OnRead(entry);
    return;
  }
  ++uses_;
  const Heat heat = Heat::Of(entry.heat());
  if (heat.level == Heat::kCold && heat.count > 0) ++cold_uses_;
  entry.heat() = Used(heat).Raised().byte();
}

Heat HeatFilter::Used(Heat heat) const {
  return by_recency_ ? Heat{heat.level, Heat::kMaxCount} : heat.Counted();
}

// When all keys are read equally often, some always pass the threshold by chance, and warming them
// in place of others gains nothing. Such counts follow a Poisson distribution, so a key must be
// three standard deviations above their mean.
bool HeatFilter::StandsOutAmongCold(int count) const {
  if (count == Heat::kMaxCount) return true;
  const double mean = static_cast<double>(cold_uses_) / static_cast<double>(store_.size());
  // Neither the first write nor this read is evidence.
  const double lead = count - kUnusedCount - 1 - mean;
  return lead > 0 && lead * lead > 9 * mean;
}

size_t HeatFilter::ShareBytes(double hot_fraction) const {
  const auto live_bytes = static_cast<double>(store_.hot_live_bytes() + store_.cold_live_bytes());
  return static_cast<size_t>(hot_fraction * live_bytes);
}

size_t HeatFilter::BudgetBytes(double hot_fraction) const {
  return std::max(ShareBytes(hot_fraction), kMinBudgetBlocks * block_bytes_);
}

bool HeatFilter::HasRoom(double hot_fraction) const {
  return store_.sealable_bytes() < ShareBytes(hot_fraction);
}

size_t HeatFilter::ExcessBytes(double hot_fraction) const {
  return SaturatingSub(store_.sealable_bytes(), BudgetBytes(hot_fraction));
}

// Samples whole extents: that finds only replicated keys, reads memory in order, and in a bulk load
// empties an extent at a time, which leaves the cleaner nothing to do.
std::vector<Entry> HeatFilter::ChooseToSeal(double hot_fraction, double shrink) {
  const size_t excess_bytes = ExcessBytes(hot_fraction);
  if (excess_bytes < block_bytes_) return {};
  // Large objects need a long extent, but one seal must not take most of a small hot set.
  const auto sealed = [shrink](size_t bytes) {
    return static_cast<size_t>(static_cast<double>(bytes) / shrink);
  };
  const size_t most_bytes = sealed(excess_bytes + BudgetBytes(hot_fraction) / 2);
  if (most_bytes < block_bytes_) return {};

  const int idle_count = by_recency_ ? threshold_ : std::max(kUnusedCount, threshold_ / 2);
  SamplePool pool(block_bytes_, idle_count);
  const size_t extents = store_.hot_extent_count();
  const uint64_t first_draw = NextRandom(random_state_);
  for (size_t i = 0; i < extents && !pool.full(); ++i) {
    const Extent& extent = store_.ExtentAt(SpreadIndex(first_draw + i, extents));
    if (extent.kind != Extent::Kind::kOrdinary) continue;
    store_.VisitEntries(extent, [&](const Entry& entry, size_t packed_bytes) {
      pool.Add(entry, sealed(packed_bytes));
      return !pool.full();
    });
  }
  SamplePool::Selection selection = pool.TakeLeastUsed(most_bytes);
  threshold_ = selection.mean_count;
  return std::move(selection.entries);
}

bool HeatFilter::BeginHalving() {
  const uint64_t uses_per_key =
      threshold_ >= kNearlySaturatedThreshold ? 1 : kUsesPerKeyBetweenDecays;
  if (uses_ - uses_before_interval_ <= uses_per_key * store_.size()) return false;
  uses_before_interval_ = uses_;
  counted_since_ += (now_ - counted_since_) / 2;
  sweep_ = Sweep{ChangeOfCounts([](int count) { return count / 2; }), 0};
  return true;
}

bool HeatFilter::BeginGeneration() {
  const bool interval_ends =
      (uses_ - uses_before_interval_) * kKeysPerUseInInterval > store_.size();
  const Duration longest =
      kGenerationTime + kGenerationTimePerKey * static_cast<int64_t>(store_.size());
  if (!interval_ends && generations_.OpenFor(now_) < longest) return false;
  const int merged = generations_.OpenNext(now_);
  if (interval_ends) {
    uses_before_interval_ = uses_;
    first_generation_of_interval_ = Generations::kOpen;
  } else if (first_generation_of_interval_ > merged + 1) {
    --first_generation_of_interval_;
  }
  sweep_ =
      Sweep{ChangeOfCounts([merged](int count) { return count > merged ? count - 1 : count; }), 0};
  return true;
}

bool HeatFilter::Decay(Instant now) {
  now_ = now;
  generations_.Observe(now, /*used=*/std::exchange(observed_uses_, uses_) != uses_);
  if (!sweep_ && !(by_recency_ ? BeginGeneration() : BeginHalving())) return false;
  swept_at_ = now;
  sweep_->position = store_.SweepHeat(sweep_->position, sweep_->change);
  if (sweep_->position == 0) {
    // The threshold decays only when the sweep ends. Otherwise all keys that the sweep had yet to
    // reach would seem to exceed it.
    threshold_ = sweep_->change[threshold_];
    cold_uses_ /= 2;
    sweep_.reset();
  }
  return true;
}

}  // namespace thermos
