// Decides which keys of a partition stay replicated.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "cacheserver/heat/generations.h"
#include "cacheserver/heat/heat.h"
#include "cacheserver/store/store.h"

namespace thermos {

// Keys are hot, warm or cold; hot and warm ones lie in the store's hot extents. The filter keeps
// its counts in Entry::heat and only advises: its owner moves the keys and logs that.
// Not thread-safe.
class HeatFilter {
 public:
  HeatFilter(Store& store, size_t block_bytes, uint64_t random_seed, Instant now = {});

  // Sets whether a key's count tells how recently it was used, or else how often. The existing
  // counts keep their order through a change.
  void RankByRecency(bool by_recency);

  // By recency, a count is the number of one of these generations. Otherwise it is the number of
  // uses since counted_since().
  const Generations& generations() const { return generations_; }
  Instant counted_since() const { return counted_since_; }

  // Keys inherited from an earlier primary have the count 0, and their last use is unknown. This
  // spreads their last uses from `instant` on, so that they compare fairly with the keys of other
  // partitions.
  void DateUnknownUsesFrom(Instant instant) { generations_.ExtendOldest(instant); }

  // A lower bound on the time since the key's last use. By frequency, the filter knows only whether
  // the key has been used since the counts were last halved.
  Duration IdleAtLeast(const Entry& entry) const;
  // The key's count of uses. Returns nothing while keys are ranked by recency.
  std::optional<int> UsesOf(const Entry& entry) const {
    return by_recency_ ? std::nullopt : std::optional(Heat::Of(entry.heat()).count);
  }

  // Counts a read. Returns true if the key is cold and is used often enough to become warm.
  bool OnRead(const Entry& entry);

  // Whether a cold key is already used often enough to become warm. The write that asks is not
  // counted, since its step may have read the key too.
  bool IsBusy(const Entry& entry) const { return ShouldBeWarmed(Heat::Of(entry.heat())); }

  // Counts a write, after it is stored. A write that has left the key cold counts as a read.
  void OnWrite(const Entry& entry);

  // What the hot and warm keys may take: `hot_fraction` of the live bytes, and never less than a
  // few blocks. Pinned keys and heads come on top.
  size_t BudgetBytes(double hot_fraction) const;
  // Whether the hot and warm keys take less than `hot_fraction`, as after it has been raised.
  bool HasRoom(double hot_fraction) const;
  // By how much the hot and warm keys exceed the budget.
  size_t ExcessBytes(double hot_fraction) const;

  // Returns the least used warm keys that sampling finds, each once, and enough to fill a cold
  // extent. The result is empty unless the excess is at least a block. `shrink` is the expected
  // ratio of compression.
  std::vector<Entry> ChooseToSeal(double hot_fraction, double shrink = 1);

  // Does a bounded piece of the sweep that lets the counts decay. Returns false if none is due.
  // Call it often, since it also gives the filter the time of recent uses.
  bool Decay(Instant now);

 private:
  size_t ShareBytes(double hot_fraction) const;
  Heat Used(Heat heat) const;
  bool ShouldBeWarmed(Heat heat) const;
  bool StandsOutAmongCold(int count) const;
  bool WasUsedInInterval(Heat heat) const { return heat.count >= first_generation_of_interval_; }
  // Each starts a sweep over the counts, or returns false if none is due.
  bool BeginHalving();
  bool BeginGeneration();

  Store& store_;
  const size_t block_bytes_;
  uint64_t random_state_;
  bool by_recency_ = false;

  // The mean count of the keys that were last chosen to go cold.
  int threshold_ = 0;
  // The number of reads and writes: now, at the last call to Decay, and when the present interval
  // began. An interval ends with a halving or, by recency, after a certain number of uses.
  uint64_t uses_ = 0;
  uint64_t observed_uses_ = 0;
  uint64_t uses_before_interval_ = 0;
  // Uses of cold keys. Decays as their counts do.
  uint64_t cold_uses_ = 0;

  Instant now_;              // Of the last call to Decay.
  Instant counted_since_;    // Moves half way to the present when the counts are halved.
  Instant swept_at_ = now_;  // When a sweep last made progress.
  Generations generations_;
  int first_generation_of_interval_ = Generations::kOpen;

  struct Sweep {
    HeatChange change;
    size_t position;
  };
  std::optional<Sweep> sweep_;
};

}  // namespace thermos
