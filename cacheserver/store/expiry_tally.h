// How many of a store's keys expire, and when on average.
#pragma once

#include <cstddef>

#include "cacheserver/store/object.h"

namespace thermos {

// Ignores objects that never expire.
class ExpiryTally {
 public:
  void Add(const Object& object) {
    count_ += object.expires_at != kNeverExpires ? 1 : 0;
    sum_ += object.expires_at;
  }
  void Remove(const Object& object) {
    count_ -= object.expires_at != kNeverExpires ? 1 : 0;
    sum_ -= object.expires_at;
  }

  size_t count() const { return count_; }
  // The sum of the times that they have left, in which one that has expired counts as negative.
  double MillisLeftAt(UnixMillis now) const {
    return static_cast<double>(sum_ - static_cast<__int128>(now) * count_);
  }

 private:
  static_assert(kNeverExpires == 0);

  size_t count_ = 0;
  __int128 sum_ = 0;
};

}  // namespace thermos
