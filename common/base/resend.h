// Time limits that keep a write from being applied twice (R8).
//
// A Redis client that gets no reply for one or more whole seconds closes its connection and sends
// the command again. It cannot know whether the first copy was applied. So a server answers before
// the next whole second, or drops the write.
#pragma once

#include <chrono>

#include "common/base/clock.h"

namespace thermos {

// Routine delays, such as a late lease or a hand-over, are shorter than this. A write that has
// waited for longer is dropped if its client has hung up.
inline constexpr Duration kPassingDelay = std::chrono::milliseconds(100);

// A server that has sent nothing for this long counts as silent, and a write that waits for it
// fails. A server that is merely short of CPU answers sooner.
inline constexpr Duration kSilenceLimit = std::chrono::milliseconds(600);

// A pipeline that has already applied a write such as INCR must be answered before its client
// resends it. So it stops waiting for a failover at this age, and fails its remaining commands.
inline constexpr Duration kAnswerWithin = std::chrono::milliseconds(750);

// Whether a write that has `waited` this long is safe to apply now. It is not safe shortly before a
// whole second, when the reply could come after the client has given up. Nor is it shortly after
// one, when the client may have given up but the server has not yet seen it hang up.
inline bool IsClearOfResends(Duration waited) {
  constexpr Duration kSecond = std::chrono::seconds(1);
  constexpr Duration kTimeToHangUp = std::chrono::milliseconds(150);
  return waited % kSecond < kAnswerWithin &&
         (waited < kSecond || waited % kSecond >= kTimeToHangUp);
}

}  // namespace thermos
