// Requests that do no harm if they run twice.
#pragma once

#include <cstdint>

#include "common/base/limits.h"
#include "thermos/client.h"

namespace thermos::kvctl {

// One repeat for each server failure that a cluster can survive.
inline constexpr uint32_t kMaxRepeats = kMaxParityShards;

// Calls `request`, which returns a StatusOr, again while its outcome is unknown.
template <typename Request>
auto RepeatWhileUnknown(Request request) {
  for (uint32_t repeats = 0;; ++repeats) {
    auto outcome = request();
    if (!IsOutcomeUnknown(outcome.status()) || repeats == kMaxRepeats) return outcome;
  }
}

}  // namespace thermos::kvctl
