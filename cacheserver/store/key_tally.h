// How many objects one space of a store has, how many of them expire, and when on average.
#pragma once

#include <cstddef>

#include "cacheserver/store/object.h"

namespace thermos {

class KeyTally {
 public:
  void Add(const Object& object) {
    ++count_;
    expiring_ += object.expires_at != kNeverExpires ? 1 : 0;
    sum_ += object.expires_at;
  }
  void Remove(const Object& object) {
    --count_;
    expiring_ -= object.expires_at != kNeverExpires ? 1 : 0;
    sum_ -= object.expires_at;
  }

  size_t count() const { return count_; }
  size_t expiring() const { return expiring_; }
  // The sum of the times that they have left, in which one that has expired counts as negative.
  double MillisLeftAt(UnixMillis now) const {
    return static_cast<double>(sum_ - static_cast<__int128>(now) * expiring_);
  }

 private:
  static_assert(kNeverExpires == 0);

  size_t count_ = 0;
  size_t expiring_ = 0;
  __int128 sum_ = 0;
};

}  // namespace thermos
