// The four ways in which commands write a key's expiry.
#pragma once

#include <cstdint>
#include <optional>

#include "cacheserver/commands/handlers.h"

namespace thermos::redis {

struct TimeForm {
  bool in_seconds = false;
  bool from_now = false;

  bool operator==(const TimeForm&) const = default;
};

// Nothing if it does not fit in 64 bits.
std::optional<UnixMillis> ToExpiry(int64_t number, TimeForm form, UnixMillis now);

// Reads a time of at least `least`. If it gives nothing, it has written the error.
std::optional<UnixMillis> ReadExpiry(const Call& call, std::string_view word, TimeForm form,
                                     int64_t least);

// What it takes to give a key the expiry that `word` stands for. Only a time that has passed
// erases, since erasing has to wait for a decode (R10).
Access AccessToSetExpiry(std::string_view word, TimeForm form, const Clock& clock);

void SetExpiry(const Call& call, Object object, UnixMillis expiry);

}  // namespace thermos::redis
