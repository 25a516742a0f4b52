// Bounds the values that all unanswered batches have read, since each may wait for a backup or for
// another server (R15).
#pragma once

#include <atomic>
#include <cstddef>
#include <utility>

#include "common/base/limits.h"

namespace thermos {

struct ResultBudget {
  const size_t max_bytes;
  std::atomic<size_t> held_bytes = 0;
};

// One batch's part of a budget. A batch is never held up by its own results. Not thread-safe.
class ResultCharge {
 public:
  // `budget` is null for no limit.
  explicit ResultCharge(ResultBudget* budget) : budget_(budget) {}
  ResultCharge(const ResultCharge&) = delete;
  ResultCharge& operator=(const ResultCharge&) = delete;
  ~ResultCharge() { Release(); }

  bool OthersHoldTheBudget() const {
    return budget_ != nullptr && budget_->held_bytes - bytes_ >= budget_->max_bytes;
  }

  void RaiseTo(size_t bytes) {
    if (budget_ == nullptr || bytes < bytes_ + kSmallestCharge) return;
    budget_->held_bytes += bytes - std::exchange(bytes_, bytes);
  }

  void Release() {
    if (bytes_ > 0) budget_->held_bytes -= std::exchange(bytes_, 0);
  }

 private:
  // Less is not worth a write to the counter that all threads share.
  static constexpr size_t kSmallestCharge = 16 * kKiB;

  ResultBudget* const budget_;
  size_t bytes_ = 0;
};

}  // namespace thermos
