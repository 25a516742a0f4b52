// Decides which partitions give keys when a server needs room.
#pragma once

#include <cstddef>
#include <memory>
#include <span>

#include "absl/container/inlined_vector.h"
#include "cacheserver/memory/eviction_exchange.h"

namespace thermos {

// A role, as far as eviction can shrink it.
struct Holding {
  struct Member {
    PartitionId partition{};
    size_t partition_bytes = 0;
    size_t memory_bytes = 0;  // What it takes here, less parity. Taken to be in proportion.
    std::shared_ptr<const RankProfile> profile;  // Null if none is known.
  };

  size_t largest_partition_bytes() const;
  size_t memory_bytes() const;

  absl::InlinedVector<Member, 4> members;  // A primary has one.
  size_t parity_bytes = 0;                 // In proportion to the largest member.
};

// The memory that would be freed if every key went that the policy allows to go.
size_t EvictableBytes(std::span<const Holding> holdings);

// Takes the lowest ranks of all these partitions, until `excess_bytes` of memory would be freed.
// The cutoff is the end of the lowest quarter, by keys or by bytes, whichever comes first; a larger
// excess takes several plans. Without any key to evict there is still a cutoff, so that the
// primaries soon look again.
EvictionPlan PlanEviction(size_t excess_bytes, std::span<const Holding> holdings);

}  // namespace thermos
