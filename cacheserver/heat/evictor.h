// Decides which keys of a partition are evicted.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "cacheserver/store/store.h"
#include "common/map/eviction.h"

namespace thermos {

// A key that goes frees nothing until the rest of its extent has been copied out, and for a cold
// extent sent to the backups. So victims are taken from one extent at a time: of a sample of
// extents, the one whose keys lie deepest in the sample's lowest quarter.
//
// It only advises: its owner erases the keys and logs that. Not thread-safe; the store's lock
// guards it.
class Evictor {
 public:
  Evictor(Store& store, uint64_t random_seed) : store_(store), random_state_(random_seed) {}

  // Distinct keys, never pinned ones. None if this round of sampling found none that `policy`
  // allows. Ranks by the heat filter's counts, which must be of the kind that `policy` asks for.
  std::vector<std::string> ChooseVictims(Eviction policy, UnixMillis now);

 private:
  struct Sample;

  std::vector<Sample> TakeSamples(Eviction policy);

  Store& store_;
  uint64_t random_state_;
};

}  // namespace thermos
