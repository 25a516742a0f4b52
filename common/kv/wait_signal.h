// What a key's primary tells a blocked client.
#pragma once

#include <cstdint>

namespace thermos {

enum class WaitSignal : uint8_t {
  kListed,  // The client is now in the key's list of waiters.
  kTurn,    // The key has data for this client, which others cannot take for a moment.
  kReady,   // The key has data that any number of clients can read.
  kLost     // The client is no longer in any list of waiters.
};

}  // namespace thermos
