// The keys that one round of sampling has found. The least used of them go cold.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "cacheserver/heat/heat.h"
#include "cacheserver/store/entry.h"
#include "cacheserver/store/prefix_finder.h"

namespace thermos {

class SamplePool {
 public:
  // A warm key whose count is at most `idle_count` is idle. Sampling need not look for a key that
  // is used less than that.
  SamplePool(size_t block_bytes, int idle_count)
      : block_bytes_(block_bytes), idle_count_(idle_count), idle_prefix_(block_bytes) {}

  void Add(const Entry& entry, size_t packed_bytes);

  // Whether there is enough to choose from: an extent of idle keys, or several extents of any.
  bool full() const { return full_; }

  // Returns the least used keys and marks them cold. It takes as many as fill an extent well, but
  // stops once they make up `most_bytes`. A hot key gets a second chance: it drops to warm and
  // stays, unless it is used clearly less than the others. The pool must not be empty.
  struct Selection {
    std::vector<Entry> entries;
    int mean_count = 0;
  };
  Selection TakeLeastUsed(size_t most_bytes);

 private:
  // A hot key scores this many uses more than its count. A larger bonus would let recency override
  // the counts.
  static constexpr int kSecondChanceUses = 2;

  struct Sample {
    Entry entry;
    size_t packed_bytes;
  };

  std::vector<Entry> LeastUsed(size_t most_bytes) const;
  void DropHotKeysToWarm(int highest_count);

  const size_t block_bytes_;
  const int idle_count_;
  // The keys with the lowest scores go cold first.
  std::array<std::vector<Sample>, Heat::kMaxCount + kSecondChanceUses + 1> by_score_;
  size_t count_ = 0;
  size_t bytes_ = 0;
  PrefixFinder idle_prefix_;
  bool full_ = false;
};

}  // namespace thermos
