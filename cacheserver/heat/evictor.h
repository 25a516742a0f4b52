// Ranks the keys of a partition for eviction, and chooses victims among them.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "cacheserver/heat/heat_filter.h"
#include "cacheserver/heat/rank.h"
#include "cacheserver/store/store.h"
#include "common/map/eviction.h"

namespace thermos {

// The servers that hold the partition compare its profile with others', and so decide which
// partitions give keys.
//
// A key that goes frees nothing until the rest of its extent has been copied out, and for a cold
// extent sent to the backups. So victims are taken from one extent at a time: of a sample of
// extents, the one whose keys lie deepest in the sample's lowest quarter.
//
// A page goes only with its collection. Heads are sampled apart, since they are few, and each
// counts for the bytes of its pages.
//
// It only advises: its owner erases the keys and logs that. Not thread-safe.
class Evictor {
 public:
  Evictor(Store& store, const HeatFilter& heat, const Clock& clock, uint64_t random_seed);

  // Whether it is time for another profile. That is sooner while a server is `evicting`.
  bool ProfileIsDue(Eviction policy, bool evicting) const;
  // The heat filter's counts must be of the kind that `policy` asks for.
  RankProfile TakeProfile(Eviction policy);

  // Distinct keys, never pinned ones, by the ranks of the last profile. None if that was for
  // another policy, or if this round of sampling found none up to `cutoff`.
  std::vector<OwnedKey> ChooseVictims(Eviction policy, Rank cutoff);

 private:
  struct Sample;

  std::vector<Sample> TakeSamples();
  void SampleFrom(size_t extents, absl::FunctionRef<const Extent&(size_t)> extent_at,
                  Extent::Kind kind, std::vector<Sample>& samples);
  // Nothing for a key that stays.
  std::optional<Rank> RankOf(const Entry& entry, const Extent& extent) const;
  Rank RankByRecency(int count, const Extent& extent) const;
  Rank RankByFrequency(int count, const Extent& extent) const;

  std::vector<OwnedKey> ChooseAtRandom();
  std::vector<OwnedKey> KeysUpTo(Rank highest, const Extent& extent);

  Store& store_;
  const HeatFilter& heat_;
  const Clock& clock_;
  const Instant created_at_;
  uint64_t random_state_;

  // Of the last profile. Keys are ranked as of that moment, so that a cutoff means the same keys.
  Eviction policy_ = Eviction::kNone;
  Instant ranked_at_;
  UnixMillis wall_ranked_at_ = 0;
  size_t band_bytes_left_ = 0;  // Once so much more has gone, the profile is outdated.

  // Under the random policies partitions take turns, and each gives the same share of its extents.
  Instant turn_ended_at_;
  double share_given_ = 0;
};

}  // namespace thermos
