// What a key's primary tells a blocked client.
#pragma once

#include <cstdint>

namespace thermos {

enum class WaitSignal : uint8_t {
  kListed,  // From now on it has its place in the key's list.
  kTurn,    // The key has something for it to take, and is kept from others for a moment.
  kReady,   // The key has something that any number of clients can read.
  kLost     // It is in no list any more.
};

}  // namespace thermos
