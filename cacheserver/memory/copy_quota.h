// Paces the large copies that need no room of their own (R15).
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <utility>

#include "cacheserver/log/log_buffer.h"
#include "common/base/clock.h"

namespace thermos {

// A maintenance task logs a whole extent, and that of a large element is long. A full
// server must do that, and an empty window lets an entry of any size through. So the partitions of
// a server take turns, or each would hold such copies, here and on its backups, at the same moment.
// Thread-safe.
class CopyQuota {
 public:
  void set_limit(size_t bytes) { limit_ = bytes; }
  // Until then any copy may start, whatever its size.
  bool spent() const { return taken_ >= limit_; }

 private:
  friend class CopyLoan;

  std::atomic<size_t> limit_ = SIZE_MAX;
  std::atomic<size_t> taken_ = 0;
};

// What one primary has of a quota. Not thread-safe.
class CopyLoan {
 public:
  explicit CopyLoan(CopyQuota& quota) : quota_(quota) {}
  CopyLoan(const CopyLoan&) = delete;
  CopyLoan& operator=(const CopyLoan&) = delete;
  ~CopyLoan() { Repay(); }

  // Whether or not the quota is spent. The copy lies in the log before `until`.
  void Take(size_t bytes, LogPosition until) {
    quota_.taken_ += bytes;
    bytes_ += bytes;
    until_ = until;
    age_ = {};
  }

  // Repays once the log has let go of the copies.
  void Tick(Duration elapsed, LogPosition log_start) {
    if (bytes_ == 0) return;
    age_ += elapsed;
    if (log_start >= until_ || age_ > kLongestLoan) Repay();
  }

 private:
  // A log that is stuck, as in a group that has stopped, must not hold up the others for good.
  static constexpr Duration kLongestLoan = std::chrono::seconds(2);

  void Repay() { quota_.taken_ -= std::exchange(bytes_, 0); }

  CopyQuota& quota_;
  size_t bytes_ = 0;
  LogPosition until_ = 0;
  Duration age_{0};
};

}  // namespace thermos
