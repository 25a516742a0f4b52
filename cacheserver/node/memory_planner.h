// Works out what a server's memory allows, and so how much is evicted.
#pragma once

#include <mutex>
#include <set>
#include <vector>

#include "cacheserver/memory/memory_guard.h"
#include "cacheserver/memory/reserve_loan.h"
#include "cacheserver/roles/roles.h"

namespace thermos {

// A server that needs room ranks the keys of all partitions that it holds, as a primary or as a
// backup, and gives those with the lowest a size to shrink to.
//
// Thread-safe. Each loop brings the inventory of its own roles, and the plan goes by the latest of
// each.
class MemoryPlanner {
 public:
  // Who should hear of a plan before the next tick.
  struct Wakes {
    bool leases = false;
    std::set<size_t> loops;
  };

  explicit MemoryPlanner(ServerState& server);
  ~MemoryPlanner();

  // On the loop of `roles`. Gives the guard a new plan, that loop's primaries their sizes, and the
  // links their news.
  Wakes Advance(Roles& roles);

 private:
  struct Inventory;

  static Inventory TakeInventory(Roles& roles);
  EvictionPlan MakePlan(const View& view, Instant now, Wakes& wakes);
  Inventory SumInventories(bool evicts);
  void FollowDemand(Instant now);
  // How far the server is above the mark for evicting.
  size_t ExcessBytes(const Inventory& inventory, size_t reserve_bytes) const;
  size_t ReserveBytes(const View& view, const Inventory& inventory) const;
  size_t LendableBytes(const Inventory& inventory, size_t reserve_bytes) const;
  // The part of the excess for which no key is evicted now.
  size_t ExcusedBytes(const Inventory& inventory) const;
  // Adjusts the reserve and its loan, and returns how much of the roles' memory must be evicted.
  size_t Budget(const View& view, const Inventory& inventory, size_t freed_bytes, Instant now);
  // For how long writers have lacked room with no progress toward it.
  Duration Stall(Instant now, bool freed);
  void LimitCopies(const View& view);
  // Returns whether there is anything to send.
  bool TellPeers(const View& view, Instant now, bool tight);

  ServerState& server_;
  std::mutex mutex_;
  std::vector<Inventory> inventories_;  // By loop.
  MemoryGuard& guard_;
  MemoryGuard::Plan plan_;
  ReserveLoan loan_;

  Instant wanted_until_{};
  double evictable_share_ = 0;  // Of the roles' memory, before the present recovery.
  Instant progress_at_{};
  Instant oldest_profile_date_{};  // Older profiles are ignored.
  size_t freed_bytes_ = 0;
  size_t most_free_bytes_ = 0;  // Since there was last enough.

  Instant told_at_{};
  MemoryOffer told_;
  bool told_tight_ = false;
};

}  // namespace thermos
