// Reading and setting a key's expiry.
#pragma once

#include <cstdint>
#include <optional>

#include "cacheserver/commands/handlers.h"

namespace thermos::redis {

// Returns nothing if the time does not fit in 64 bits.
std::optional<UnixMillis> ToExpiry(int64_t number, TimeForm form, UnixMillis now);

// Reads a time of at least `least`. If it gives nothing, it has written the error.
std::optional<UnixMillis> ReadExpiry(const KeyCall& call, std::string_view word, TimeForm form,
                                     int64_t least);

// The access that a step needs to set the expiry that `word` stands for. It includes erasing only
// if that time has passed, because a step that erases has to wait for a decode (R10).
Access AccessToSetExpiry(std::string_view word, TimeForm form, const Clock& clock);

void SetExpiry(const KeyCall& call, Object object, UnixMillis expiry);

}  // namespace thermos::redis
