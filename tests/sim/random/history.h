// What clients saw of one key, and whether a single copy of it could have shown them that.
#pragma once

#include <optional>
#include <span>
#include <string>

#include "common/base/clock.h"

namespace thermos {

// One operation, in true time. Those that surely did nothing have no place in a history.
struct Observation {
  enum class Kind {
    kGet,
    kPut,
    kPutIfAbsent,
    kPutIfPresent,
    kPutIfEqual,
    kDelete,
    kIncrement,
    kExpire
  };

  // What a reply shows.
  struct Reply {
    bool hit = false;   // The key was found, or the write applied.
    std::string value;  // Of a get or an increment.

    bool operator==(const Reply&) const = default;
  };

  Kind kind = Kind::kGet;
  Duration called{0};
  Duration returned{0};
  std::optional<Reply> reply;  // Without one, it may take effect once, at any time after the call.
  std::string value;
  std::string expected;  // For kPutIfEqual.
  Duration ttl{0};       // Zero for never.
};

// One line, for people.
std::string Describe(const Observation& observation);

// Null if the history is linearizable, and otherwise the first operation whose reply no order can
// explain. An expiry may be early or late by `clock_error`, but is never undone. At most 64
// operations may be under way at once, counting those without a reply.
// With `evicts`, the key may also vanish at any time.
const Observation* FindViolation(std::span<const Observation> history, Duration clock_error,
                                 bool evicts = false);

}  // namespace thermos
