// The size of the parts in which a large collection is written to a cluster.
#pragma once

#include <cstddef>

#include "common/base/limits.h"

namespace thermos {

// A part of this size is worth its round trips, and holds a server's loop for only milliseconds.
inline constexpr size_t kFullPartBytes = kMiB / 2;
// About what a string takes in a message, beyond its bytes.
inline constexpr size_t kPartBytesPerString = 48;

}  // namespace thermos
