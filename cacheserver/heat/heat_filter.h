// Decides which keys of a partition stay replicated.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "cacheserver/heat/heat.h"
#include "cacheserver/store/store.h"

namespace thermos {

// Keys are hot, warm or cold; hot and warm ones lie in the store's hot extents. The filter keeps
// its counts in Entry::heat and only advises: its owner moves the keys and logs that.
// Not thread-safe; the store's lock guards it.
class HeatFilter {
 public:
  HeatFilter(Store& store, size_t block_bytes, uint64_t random_seed);

  // Whether the counts tell how lately a key was used, and not how often. After a change, the old
  // counts fade as they would have.
  void RankByRecency(bool by_recency) { by_recency_ = by_recency; }

  // Counts a read. True if the key is cold and has earned a place among the warm.
  bool OnRead(const Entry& entry);

  // Counts a write, after it is stored.
  void OnWrite(const Entry& entry);

  // What the hot and warm keys may take: `hot_fraction` of the live bytes, and never less than a
  // few blocks. Pinned keys come on top.
  size_t BudgetBytes(double hot_fraction) const;
  // By how much they exceed that.
  size_t ExcessBytes(double hot_fraction) const;

  // Distinct warm keys, the least used that sampling finds, enough to fill a cold extent; none
  // unless the excess is at least a block.
  std::vector<Entry> ChooseToSeal(double hot_fraction);

  // One bounded step of letting the counts decay. False if none is due.
  bool Decay();

 private:
  Heat Used(Heat heat) const;
  bool StandsOutAmongCold(int count) const;
  bool DecayIsDue() const;

  Store& store_;
  const size_t block_bytes_;
  uint64_t random_state_;
  bool by_recency_ = false;

  // T: the use count of the keys that were last chosen to leave.
  int threshold_ = 0;
  // Reads and writes since the last decay began.
  uint64_t uses_ = 0;
  // Uses of cold keys. Decays as their counts do.
  uint64_t cold_uses_ = 0;
  std::optional<size_t> decay_position_;
};

}  // namespace thermos
