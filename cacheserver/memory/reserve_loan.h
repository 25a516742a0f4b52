// Lends a server's reserve to the roles that moves, fills and failures bring.
#pragma once

#include <cstddef>
#include <optional>
#include <span>

#include "cacheserver/memory/eviction_planner.h"
#include "common/base/clock.h"

namespace thermos {

// While roles move, a server holds more than it will in the end: both sides of a swap, a role that
// it will pass on, and the buffers of the copies. So does a replacement, which has only backups
// until it has swapped some of them for primaries. Keys that were evicted for those would be lost
// for nothing, so they go into the reserve. Only as much is lent as eviction could win back, should
// a recovery need it.
//
// While a server's groups decode, few of its partitions can give keys, and those few would lose
// them all. So it lends as much as it can then too, and all partitions repay that afterwards.
class ReserveLoan {
 public:
  struct Situation {
    Instant now;
    bool moving = false;      // Any role of the cluster is being moved or filled.
    bool recovering = false;  // A decode keeps one of this server's roles from giving keys.
    std::span<const Holding> holdings;
    size_t overhead_bytes = 0;  // Resident, but no part of any role.
    size_t lasting_overhead_bytes = 0;
    size_t lendable_bytes = 0;
    size_t tolerated_bytes = 0;  // What the moves may leave behind until writes need it.
    size_t excess_bytes = 0;     // Above the mark for evicting, as it is without a loan.
    size_t freed_bytes = 0;      // Since the last call.
  };

  void Advance(const Situation& situation);

  // No key is evicted for this much.
  size_t excused_bytes() const { return excused_bytes_; }
  // No write waits for this much. After the moves it shrinks as keys are evicted.
  size_t lent_bytes() const { return lent_bytes_; }

 private:
  std::optional<Instant> moved_at_;  // When a move was last seen, until the moves have ended.
  size_t roles_before_ = 0;          // These two as they began.
  size_t overhead_bytes_before_ = 0;
  size_t excused_bytes_ = 0;
  size_t lent_bytes_ = 0;
};

}  // namespace thermos
