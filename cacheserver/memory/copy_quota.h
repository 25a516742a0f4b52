// Paces the large copies that need no room of their own (R15).
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>

#include "cacheserver/log/log_buffer.h"
#include "common/base/clock.h"

namespace thermos {

// A change of expiry logs the whole value again, and a maintenance task a whole extent. A full
// server must do both, and an empty window lets an entry of any size through. So the partitions of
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
  ~CopyLoan() { GiveBack(bytes_); }

  // Whether or not the quota is spent.
  void Take(size_t bytes) {
    quota_.taken_ += bytes;
    bytes_ += bytes;
    age_ = {};
  }

  void GiveBack(size_t bytes) {
    quota_.taken_ -= bytes;
    bytes_ -= bytes;
  }

  // The copies lie in the log before `position`.
  void KeepUntil(LogPosition position) { until_ = position; }

  // Repays once the log has let go of the copies.
  void Tick(Duration elapsed, LogPosition log_start) {
    if (bytes_ == 0) return;
    age_ += elapsed;
    if (log_start >= until_ || age_ > kLongestLoan) GiveBack(bytes_);
  }

 private:
  // A log that is stuck, as in a group that has stopped, must not hold up the others for good.
  static constexpr Duration kLongestLoan = std::chrono::seconds(2);

  CopyQuota& quota_;
  size_t bytes_ = 0;
  LogPosition until_ = 0;
  Duration age_{0};
};

}  // namespace thermos
