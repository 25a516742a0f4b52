// Adding to a string that holds an integer, for both protocols.
#pragma once

#include <cstdint>

#include "cacheserver/request/keyspace.h"

namespace thermos {

struct IncrementResult {
  enum class Outcome { kDone, kWrongType, kNotAnInteger, kOverflow };

  Outcome outcome = Outcome::kDone;
  int64_t value = 0;
};

// Adds to a counter. A missing key counts as 0, and an existing one keeps its expiry. A key
// that has none gets `expires_at`.
IncrementResult Increment(Keyspace& keyspace, Key key, int64_t delta,
                          UnixMillis expires_at = kNeverExpires);

}  // namespace thermos
