// No key of a copy may expire by itself. A follower is always behind its source, where the key may
// have got a later expiry in time, and the source sends a DEL for each key that expires there. So a
// follower stores every expiry some 31,000 years late, and puts that right when it ends.
#pragma once

#include <algorithm>

#include "common/base/clock.h"

namespace thermos::kvctl {

inline constexpr UnixMillis kExpiryDelay = 1'000'000'000'000'000;

constexpr bool IsHeld(UnixMillis expires_at) {
  return expires_at > kExpiryDelay && expires_at < 2 * kExpiryDelay;
}

// A real expiry that looks like a held one becomes the last before those.
constexpr UnixMillis Held(UnixMillis expires_at) {
  if (expires_at >= 2 * kExpiryDelay) return expires_at;
  return kExpiryDelay + std::clamp<UnixMillis>(expires_at, 1, kExpiryDelay - 1);
}

}  // namespace thermos::kvctl
