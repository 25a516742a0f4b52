// A lease that this server holds, from a peer or from the master.
#pragma once

#include <atomic>
#include <mutex>
#include <optional>
#include <utility>

#include "common/base/clock.h"

namespace thermos {

// A grant comes with the granter's map, which may depose this server. So it counts only once every
// loop has the roles of that map, or of a later one (R6). Thread-safe.
class Lease {
 public:
  // Takes no lock.
  Instant end() const { return end_.load(std::memory_order_acquire); }

  // Records a grant, which counts only after Accept. The lease runs from when it was asked for,
  // less a tenth for clocks that run at different rates.
  void OnGrant(Instant asked_at, Duration length, uint64_t map_version) {
    const std::lock_guard lock(mutex_);
    (oldest_ ? latest_ : oldest_) = Grant{asked_at + length * 9 / 10, map_version};
  }

  // Lets the grants count that came with a map up to this version.
  void Accept(uint64_t applied_version) {
    const std::lock_guard lock(mutex_);
    while (oldest_ && oldest_->map_version <= applied_version) {
      end_ = std::max(end(), oldest_->end);
      oldest_ = std::exchange(latest_, std::nullopt);
    }
  }

  bool has_unaccepted_grant() const {
    const std::lock_guard lock(mutex_);
    return oldest_.has_value();
  }

 private:
  struct Grant {
    Instant end;
    uint64_t map_version = 0;
  };

  std::atomic<Instant> end_{};
  mutable std::mutex mutex_;
  // The grants that are not yet accepted. If only the latest were kept, a steady series of new maps
  // could keep any from being accepted.
  std::optional<Grant> oldest_;
  std::optional<Grant> latest_;
};

}  // namespace thermos
