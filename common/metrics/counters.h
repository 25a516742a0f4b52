// Counting on the request path.
#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>

namespace thermos::metrics {

// A plain number for each value of the enum `Kind`, whose last value is kCount.
template <typename Kind>
class Tally {
 public:
  static constexpr size_t kSize = static_cast<size_t>(Kind::kCount);

  uint64_t& operator[](Kind kind) { return counts_[static_cast<size_t>(kind)]; }
  uint64_t operator[](Kind kind) const { return counts_[static_cast<size_t>(kind)]; }

  // What has been counted since `earlier`.
  Tally operator-(const Tally& earlier) const {
    Tally difference;
    for (size_t i = 0; i < kSize; ++i) difference.counts_[i] = counts_[i] - earlier.counts_[i];
    return difference;
  }

 private:
  std::array<uint64_t, kSize> counts_{};
};

// Threads beyond this many share rows, which is still correct.
inline constexpr size_t kCounterRows = 32;

inline size_t CounterRowOfThisThread() {
  static std::atomic<size_t> threads = 0;
  thread_local const size_t row = threads++ % kCounterRows;
  return row;
}

// A tally that many threads add to, each in cache lines of its own. Lock-free.
template <typename Kind>
class Counters {
 public:
  void Add(Kind kind, uint64_t amount = 1) {
    if (amount == 0) return;
    Row& row = rows_[CounterRowOfThisThread()];
    row.counts[static_cast<size_t>(kind)].fetch_add(amount, std::memory_order_relaxed);
  }

  void Add(const Tally<Kind>& tally) {
    for (size_t i = 0; i < kSize; ++i) Add(static_cast<Kind>(i), tally[static_cast<Kind>(i)]);
  }

  Tally<Kind> Read() const {
    Tally<Kind> sum;
    for (const Row& row : rows_) {
      for (size_t i = 0; i < kSize; ++i) {
        sum[static_cast<Kind>(i)] += row.counts[i].load(std::memory_order_relaxed);
      }
    }
    return sum;
  }

 private:
  static constexpr size_t kSize = Tally<Kind>::kSize;

  struct alignas(64) Row {
    std::array<std::atomic<uint64_t>, kSize> counts{};
  };

  std::array<Row, kCounterRows> rows_{};
};

}  // namespace thermos::metrics
