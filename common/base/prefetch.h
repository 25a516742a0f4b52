// Hints that let cache misses overlap.
#pragma once

#include <cstddef>

namespace thermos {

// The memory need not be readable.
inline void Prefetch(const void* address, size_t bytes = 1) {
  constexpr size_t kLineBytes = 64;
  for (size_t offset = 0; offset < bytes; offset += kLineBytes) {
    __builtin_prefetch(static_cast<const char*>(address) + offset);
    // Without this, g++ finds that a function which only prefetches does nothing, and drops it.
    asm volatile("");
  }
}

}  // namespace thermos
