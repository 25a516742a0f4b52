// Works out what a server's memory allows, and so how much is evicted.
#pragma once

#include <cstddef>

#include "cacheserver/memory/memory_guard.h"
#include "cacheserver/memory/reserve_loan.h"
#include "cacheserver/roles/roles.h"

namespace thermos {

// A server that needs room ranks the keys of all partitions that it holds, as a primary or as a
// backup, and gives those with the lowest a size to shrink to.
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
  // How far the server is above the mark for evicting.
  size_t ExcessBytes(const Inventory& inventory, size_t reserve_bytes) const;
  // Adjusts the reserve and its loan, and returns how much of the roles' memory must be evicted.
  size_t Budget(const View& view, Inventory& inventory, size_t freed_bytes, Instant now);
  // For how long writers have lacked room with no progress toward it.
  Duration Stall(Instant now, bool freed);
  void OrderEviction(const View& view, const EvictionPlan& eviction);
  void LimitCopies(const View& view);
  void TellPeers(const View& view, Instant now, bool tight);

  Roles& roles_;
  MemoryGuard& guard_;
  MemoryGuard::Plan plan_;
  ReserveLoan loan_;

  Instant wanted_until_{};
  bool recovering_ = false;
  Instant progress_at_{};
  Instant oldest_profile_date_{};  // Older profiles are ignored.
  size_t freed_bytes_ = 0;
  size_t most_free_bytes_ = 0;  // Since there was last enough.

  Instant told_at_{};
  MemoryOffer told_;
  bool told_tight_ = false;
};

}  // namespace thermos
