// Keeps a server inside its memory limit (R15).
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>

#include "cacheserver/store/block_pool.h"

namespace thermos {

// Thread-safe.
class MemoryGuard {
 public:
  MemoryGuard(const BlockPool& pool, size_t limit_bytes) : pool_(pool), limit_bytes_(limit_bytes) {
    Reserve(0);
  }

  // Keeps `decode_bytes` free for a recovery, and a sixteenth for the cleaner's parity and for the
  // writes that are under way when a backup says that it is short.
  void Reserve(size_t decode_bytes) {
    const size_t usable = limit_bytes_ - limit_bytes_ / 16;
    short_at_bytes_ = usable - std::min(usable, decode_bytes);
  }

  // Writes that need more memory are refused, here and by this server's primaries elsewhere.
  bool Short() const { return pool_.used_bytes() > short_at_bytes_; }

  // This server acknowledges no more log.
  bool Exhausted() const { return pool_.used_bytes() > limit_bytes_; }

 private:
  const BlockPool& pool_;
  const size_t limit_bytes_;
  std::atomic<size_t> short_at_bytes_;
};

}  // namespace thermos
