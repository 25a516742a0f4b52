// The keys that one round of sampling has found, out of which the least used leave.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "cacheserver/heat/heat.h"
#include "cacheserver/store/entry.h"

namespace thermos {

class SamplePool {
 public:
  // Warm keys whose count is at most `idle_count` are idle: no better ones are worth looking for.
  explicit SamplePool(int idle_count) : idle_count_(idle_count) {}

  void Add(const Entry& entry, size_t packed_bytes);

  size_t size() const { return samples_.size(); }
  size_t bytes() const { return bytes_; }
  size_t idle_bytes() const { return idle_bytes_; }

  // The least used keys, until they make up `bytes`. A hot key that is used as little as they are
  // gets a second chance: it drops to warm and stays, unless it is used less by a clear margin.
  struct Leavers {
    std::vector<Entry> entries;
    int mean_count = 0;
  };
  Leavers TakeLeastUsed(size_t bytes);

 private:
  // What being hot is worth, in uses. More would let recency override the counts.
  static constexpr int kSecondChanceUses = 2;

  struct Sample {
    Entry entry;
    uint32_t packed_bytes;
    int rank;  // The lowest leave.
  };

  const int idle_count_;
  std::vector<Sample> samples_;
  std::array<size_t, Heat::kMaxCount + kSecondChanceUses + 1> bytes_by_rank_{};
  size_t bytes_ = 0;
  size_t idle_bytes_ = 0;
};

}  // namespace thermos
