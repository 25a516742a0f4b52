// How much free memory malloc keeps, and for how long.
#pragma once

#include <cstddef>

#include "common/base/clock.h"

namespace thermos {

// Acts on the whole process. For one thread.
class HeapSlack {
 public:
  struct Demand {
    bool busy = false;  // With background work.
    bool decoding = false;
    bool short_of_memory = false;
  };

  explicit HeapSlack(size_t memory_limit);

  // True if it was time to give free memory back to the system.
  bool Adjust(Demand demand, Instant now);

 private:
  const size_t decoding_bytes_;
  bool has_decoding_slack_ = false;
  Instant trimmed_at_{};
};

}  // namespace thermos
