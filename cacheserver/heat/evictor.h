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
// Evicting a key frees no memory until the rest of its extent has been copied out, and for a cold
// extent sent to the backups. So victims are taken from one extent at a time. The evictor samples
// some extents, finds the lowest quarter of the sampled ranks, and chooses the extent whose keys
// lie lowest in that quarter.
//
// A page is evicted only with its collection. Heads are sampled separately, since they are few, and
// each counts for the bytes of its pages.
//
// It only advises: its owner erases the keys and logs that. Not thread-safe.
class Evictor {
 public:
  Evictor(Store& store, const HeatFilter& heat, const Clock& clock, uint64_t random_seed);

  // Whether it is time for another profile. Profiles are taken more often while a server is
  // `evicting`.
  bool ProfileIsDue(Eviction policy, bool evicting) const;
  // Estimates from a sample how many bytes lie at which ranks. The heat filter must already count
  // as `policy` asks, by recency or by frequency.
  RankProfile TakeProfile(Eviction policy);

  // Returns distinct keys to evict, ranked as in the last profile. Pinned keys are never among
  // them. The result is empty if that profile was for another policy, or if this sample has no key
  // with a rank up to `cutoff`.
  std::vector<OwnedKey> ChooseVictims(Eviction policy, Rank cutoff);

 private:
  struct Sample;

  std::vector<Sample> TakeSamples();
  void SampleFrom(size_t extents, absl::FunctionRef<const Extent&(size_t)> extent_at,
                  Extent::Kind kind, std::vector<Sample>& samples);
  // Returns nothing for an object that the policy does not allow to be evicted.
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

  // The policy and the time of the last profile. Keys are ranked as of that time, so that a cutoff
  // which was computed from the profile still selects the same keys.
  Eviction policy_ = Eviction::kNone;
  Instant ranked_at_;
  UnixMillis wall_ranked_at_ = 0;
  size_t band_bytes_left_ = 0;  // The profile is outdated once this much more is evicted.

  // Under the random policies partitions take turns, and each gives the same share of its extents.
  Instant turn_ended_at_;
  double share_given_ = 0;
};

}  // namespace thermos
