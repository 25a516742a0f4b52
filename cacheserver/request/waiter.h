// A blocked client's interest in one key.
#pragma once

#include <cstdint>
#include <functional>
#include <string>

#include "common/kv/key.h"
#include "common/kv/wait_signal.h"

namespace thermos {

// A waiter only gets a signal that the key may be ready. The client's own step then takes what
// there is, so a waiter that is lost, late or left behind can cost time, but no element.
struct Waiter {
  OwnedKey key;
  std::string condition;  // As types/readiness.h has it.
  int64_t since_us = 0;   // The lowest is served first.
  int64_t origin = 0;     // The connection that it has come by.
  // Called on the loop of the key's primary. Every signal but kListed is the last.
  std::function<void(WaitSignal)> signal;
};

}  // namespace thermos
