// How many objects go into a cold extent.
#pragma once

#include <cstddef>

#include "cacheserver/store/extent.h"
#include "cacheserver/store/location.h"

namespace thermos {

// Finds, in a sequence of objects, the shortest prefix that fills its blocks well and
// leaves no room for the next object, or else the one that fills them best.
class PrefixFinder {
 public:
  struct Prefix {
    size_t count = 0;
    size_t bytes = 0;
  };

  explicit PrefixFinder(size_t block_bytes) : block_bytes_(block_bytes) {}

  // False once the prefix is found; that object is not in it.
  bool Offer(size_t packed_bytes) {
    if (offered_.bytes + packed_bytes > capacity_ || offered_.bytes >= Location::kOffsetLimit) {
      best_ = Best();
      if (EmptyShare(best_) * kPartsPerEmptyPart <= 1) return false;
      if (offered_.bytes >= Location::kOffsetLimit) return false;
      capacity_ = Capacity(offered_.bytes + packed_bytes);
    }
    ++offered_.count;
    offered_.bytes += packed_bytes;
    return true;
  }

  Prefix Best() const { return EmptyShare(offered_) < EmptyShare(best_) ? offered_ : best_; }

 private:
  size_t Capacity(size_t bytes) const { return BlocksFor(bytes, block_bytes_) * block_bytes_; }

  double EmptyShare(Prefix prefix) const {
    if (prefix.count == 0) return 1;
    return 1 - static_cast<double>(prefix.bytes) / static_cast<double>(Capacity(prefix.bytes));
  }

  const size_t block_bytes_;
  Prefix offered_;
  size_t capacity_ = 0;  // Of the blocks that `offered_` needs.
  Prefix best_;
};

}  // namespace thermos
