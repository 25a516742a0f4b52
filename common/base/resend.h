// Redis clients send a command again when they have heard nothing for one or more whole seconds,
// and cannot know whether the first was applied. These times keep a write from counting twice (R8).
#pragma once

#include <chrono>

#include "common/base/clock.h"

namespace thermos {

// A late lease or a hand-over takes less than this. A write that has waited for longer is dropped
// if its client has hung up.
inline constexpr Duration kPassingDelay = std::chrono::milliseconds(100);

// A server that has not been heard for this long is silent, and a write that it holds up is given
// up. Saturated cores keep none away for so long.
inline constexpr Duration kSilenceLimit = std::chrono::milliseconds(600);

// A request that has applied a write waits for a failure only until it is this old.
inline constexpr Duration kAnswerWithin = std::chrono::milliseconds(750);

// Whether a write that has `waited` can be applied and answered before its client may next give up,
// and a client that gave up at the last whole second has had time to hang up.
inline bool IsClearOfResends(Duration waited) {
  constexpr Duration kSecond = std::chrono::seconds(1);
  constexpr Duration kTimeToHangUp = std::chrono::milliseconds(150);
  return waited % kSecond < kAnswerWithin &&
         (waited < kSecond || waited % kSecond >= kTimeToHangUp);
}

}  // namespace thermos
