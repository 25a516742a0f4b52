// Works out what a server's memory allows, and so how much is evicted.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "cacheserver/replication/memory_guard.h"
#include "cacheserver/replication/roles.h"

namespace thermos {

// A role, as far as eviction can shrink it.
struct Holding {
  size_t partition_bytes = 0;  // The size of its partition; for a backup, of the largest member.
  size_t memory_bytes = 0;     // What it takes here. Taken to be in proportion.
};

// The size to which all partitions must be cut for `excess_bytes` to be freed. Sorts `holdings`.
size_t PartitionBytesToFree(size_t excess_bytes, std::span<Holding> holdings);

// A server that needs room does not ask for so many bytes to go, but names a size for partitions.
// That takes from the largest first, which alone shrinks a group's parity. And a size can be heard
// late, twice or from several servers without any more being evicted.
//
// For the background work's thread alone.
class MemoryPlanner {
 public:
  MemoryPlanner(Roles& roles, MemoryGuard& guard) : roles_(roles), guard_(guard) {}

  // Gives the guard a new plan and the primaries their sizes, and tells the peers what is urgent.
  void Advance(const View& view);

 private:
  struct Inventory;

  Inventory TakeInventory(const View& view);
  void FollowDemand(Instant now);
  size_t ExcessBytes(const Inventory& inventory) const;
  // For how long writers have lacked room with no progress toward it.
  Duration Stall(Instant now, bool evicts);
  void LimitPrimaries(const View& view, bool shed);
  void LimitCopies(const View& view);
  void TellPeers(const View& view, Instant now, bool tight);

  Roles& roles_;
  MemoryGuard& guard_;
  MemoryGuard::Plan plan_;

  Instant wanted_until_{};
  Instant progress_at_{};
  size_t freed_bytes_ = 0;
  size_t most_free_bytes_ = 0;  // Since there was last enough.
  Instant pleaded_at_{};
  uint32_t pleas_ = 0;

  Instant told_at_{};
  MemoryOffer told_;
  bool told_tight_ = false;
};

}  // namespace thermos
