#pragma once

#include <cstddef>

#include "common/base/limits.h"

namespace thermos {

// The most log or bulk data in one message.
inline constexpr size_t kMessageBytes = kMiB;

// A server has three one-way streams to each peer, so that a copy never delays the log, and nothing
// delays a lease: that lane takes no role's lock.
enum class Lane { kLog, kBulk, kLease };
inline constexpr Lane kLanes[] = {Lane::kLog, Lane::kBulk, Lane::kLease};

}  // namespace thermos
