// Keeps the keys of a copy from expiring while it is followed.
//
// A follower is always behind its source. A key that is due in the copy may have got a later expiry
// at the source, which the follower has yet to apply. The source sends a DEL for each key that
// really expires. So a follower stores every expiry some 31,000 years late, and restores the real
// ones when it ends.
#pragma once

#include <algorithm>

#include "common/base/clock.h"

namespace thermos::kvctl {

inline constexpr UnixMillis kExpiryDelay = 1'000'000'000'000'000;

constexpr bool IsDelayed(UnixMillis expires_at) {
  return expires_at > kExpiryDelay && expires_at < 2 * kExpiryDelay;
}

// The expiry to store for a real one. A real one that would look delayed is first lowered to just
// below kExpiryDelay. One beyond the delayed range stays as it is.
constexpr UnixMillis Delayed(UnixMillis expires_at) {
  if (expires_at >= 2 * kExpiryDelay) return expires_at;
  return kExpiryDelay + std::clamp<UnixMillis>(expires_at, 1, kExpiryDelay - 1);
}

}  // namespace thermos::kvctl
