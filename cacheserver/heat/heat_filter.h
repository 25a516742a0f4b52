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

  // Whether the counts tell how lately a key was used, and not how often. After a change, the old
  // counts keep their order.
  void RankByRecency(bool by_recency);

  // What the counts mean: by recency, and otherwise.
  const Generations& generations() const { return generations_; }
  Instant counted_since() const { return counted_since_; }

  // Keys that came from an earlier primary have the count 0, and nobody knows when they were last
  // used. This takes them to be spread from `instant` on, as the keys of other partitions are.
  void DateUnknownUsesFrom(Instant instant) { generations_.ExtendOldest(instant); }

  // By counts, it knows only whether a key has been used since they were last halved.
  Duration IdleAtLeast(const Entry& entry) const;
  // Nothing by recency.
  std::optional<int> UsesOf(const Entry& entry) const {
    return by_recency_ ? std::nullopt : std::optional(Heat::Of(entry.heat()).count);
  }

  // Counts a read. True if the key is cold and has earned a place among the warm.
  bool OnRead(const Entry& entry);

  // Whether a cold key has earned that already. The write that asks does not count, since its step
  // may have read the key too.
  bool IsBusy(const Entry& entry) const { return HasEarnedWarmth(Heat::Of(entry.heat())); }

  // Counts a write, after it is stored. One that has left the key cold counts as a read.
  void OnWrite(const Entry& entry);

  // What the hot and warm keys may take: `hot_fraction` of the live bytes, and never less than a
  // few blocks. Pinned keys and heads come on top.
  size_t BudgetBytes(double hot_fraction) const;
  // Whether they take less than that share, as after it has been raised.
  bool HasRoom(double hot_fraction) const;
  // By how much they exceed the budget.
  size_t ExcessBytes(double hot_fraction) const;

  // Distinct warm keys, the least used that sampling finds, enough to fill a cold extent; none
  // unless the excess is at least a block. It takes `shrink` bytes of them to fill one of that.
  std::vector<Entry> ChooseToSeal(double hot_fraction, double shrink = 1);

  // One bounded step of letting the counts decay. False if none is due. Call it often, since it
  // also dates the uses.
  bool Decay(Instant now);

 private:
  size_t ShareBytes(double hot_fraction) const;
  Heat Used(Heat heat) const;
  bool HasEarnedWarmth(Heat heat) const;
  bool StandsOutAmongCold(int count) const;
  bool WasUsedInStep(Heat heat) const { return heat.count >= first_generation_of_step_; }
  // These return false if no sweep is due.
  bool BeginHalving();
  bool BeginGeneration();

  Store& store_;
  const size_t block_bytes_;
  uint64_t random_state_;
  bool by_recency_ = false;

  // T: the use count of the keys that were last chosen to leave.
  int threshold_ = 0;
  // All reads and writes, and their number at the last call to Decay and as this step began.
  uint64_t uses_ = 0;
  uint64_t observed_uses_ = 0;
  uint64_t uses_before_step_ = 0;
  // Uses of cold keys. Decays as their counts do.
  uint64_t cold_uses_ = 0;

  Instant now_;              // Of the last call to Decay.
  Instant counted_since_;    // Moves half way to the present when the counts are halved.
  Instant swept_at_ = now_;  // When a sweep last went on.
  Generations generations_;
  int first_generation_of_step_ = Generations::kOpen;

  struct Sweep {
    HeatChange change;
    size_t position;
  };
  std::optional<Sweep> sweep_;
};

}  // namespace thermos
