// The order in which keys are evicted, in terms that hold across partitions and servers.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "common/base/clock.h"

namespace thermos {

// The key with the lowest rank goes first. Under every policy a rank is a time on this server's
// steady clock, such as that of the key's last use or of its expiry. Servers tell each other ranks
// as distances from the present, so their clocks need not agree.
using Rank = Instant;

// Victims come from the lowest 1/kKeysPerVictim of the ranks. A larger number would follow the
// policy more closely, but the cleaner copies up to kKeysPerVictim - 1 bytes for each byte that is
// freed.
inline constexpr size_t kKeysPerVictim = 4;

// The keys of a partition within one range of ranks, as estimated from a sample.
struct RankBand {
  Rank highest;
  size_t bytes = 0;
  size_t keys = 0;
};

// All keys of a partition that the policy allows to go.
struct RankProfile {
  Instant date;                 // When it was taken, or on a backup when it arrived.
  std::vector<RankBand> bands;  // The lowest first.
};

// What a server that needs room asks of one partition. It names a size and not an amount, so it can
// be heard late, twice or from several servers without any more being evicted.
struct EvictionOrder {
  static constexpr size_t kAnySize = SIZE_MAX;

  size_t partition_bytes = kAnySize;  // The size to shrink to.
  Rank cutoff;                        // Keys that rank higher stay, even if it is then larger.
};

}  // namespace thermos
