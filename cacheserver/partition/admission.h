// Whether there is memory for a write, on its primary and on every backup (R15).
#pragma once

#include "cacheserver/memory/memory_guard.h"
#include "cacheserver/partition/primary.h"
#include "cacheserver/request/job.h"

namespace thermos {

enum class Room {
  kGranted,
  kInTurn,   // Other large values are being rewritten.
  kSoon,     // The servers that lack it have been asked to make some.
  kNone,     // Waiting would not help.
  kNotToPin  // It would take the pinned keys past their limit.
};

// For a step with Access::kWrite, which must run at once if the room is granted.
Room ClaimRoom(const Step& step, Primary& primary, const KeyHasher& hasher, MemoryGuard& memory);

// Whether a copy of `bytes` that nobody waits for fits now.
bool HasRoomToSpare(size_t bytes, const Primary& primary, const MemoryGuard& memory);

}  // namespace thermos
