#pragma once

#include <array>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>

namespace thermos::kvctl {

// Counts values in fixed memory, and gives percentiles that are less than 1% too high.
class Histogram {
 public:
  void Add(uint64_t value) {
    const int shift = std::bit_width(value >> kExactBits);
    ++counts_[shift * kBucketsPerDoubling + (value >> shift)];
    ++total_;
  }

  void Merge(const Histogram& other) {
    for (size_t i = 0; i < counts_.size(); ++i) counts_[i] += other.counts_[i];
    total_ += other.total_;
  }

  // A value that `share` (above 0, at most 1) of the values do not pass; 0 if there are none.
  uint64_t Percentile(double share) const {
    const auto wanted = static_cast<uint64_t>(std::ceil(share * total_));
    size_t bucket = 0;
    for (uint64_t seen = counts_[0]; seen < wanted;) seen += counts_[++bucket];
    const size_t shift = bucket < kBucketsPerDoubling ? 0 : bucket / kBucketsPerDoubling - 1;
    return ((bucket - shift * kBucketsPerDoubling + 1) << shift) - 1;
  }

 private:
  // A value's bucket is its leading 8 bits and how far they are shifted.
  static constexpr int kExactBits = 8;
  static constexpr size_t kBucketsPerDoubling = size_t{1} << (kExactBits - 1);

  std::array<uint64_t, (64 - kExactBits + 2) * kBucketsPerDoubling> counts_{};
  uint64_t total_ = 0;
};

}  // namespace thermos::kvctl
