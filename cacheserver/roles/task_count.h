// Keeps a server's loops together within a limit on background tasks, such as decodes.
#pragma once

#include <atomic>
#include <cstddef>
#include <utility>

namespace thermos {

// The tasks of one kind on all loops.
using TaskCount = std::atomic<size_t>;

// The tasks of one kind on one loop, which are also counted in the total. Not thread-safe.
class TaskShare {
 public:
  explicit TaskShare(TaskCount& total) : total_(total) {}

  size_t own() const { return own_; }
  size_t total() const { return total_; }

  void Set(size_t own) {
    if (own != own_) total_ += own - std::exchange(own_, own);
  }
  // Adds one, unless the total has reached `limit`.
  bool TryAdd(size_t limit) {
    for (size_t total = total_; total < limit;) {
      if (!total_.compare_exchange_weak(total, total + 1)) continue;
      ++own_;
      return true;
    }
    return false;
  }

 private:
  TaskCount& total_;
  size_t own_ = 0;
};

}  // namespace thermos
