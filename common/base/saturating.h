// Subtraction of sizes that stops at zero.
#pragma once

#include <cstddef>

namespace thermos {

// `a` less `b`, or 0.
constexpr size_t SaturatingSub(size_t a, size_t b) { return a > b ? a - b : 0; }

}  // namespace thermos
