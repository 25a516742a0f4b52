// Whether there is memory for a write, on its primary and on every backup (R15).
#pragma once

#include <span>

#include "cacheserver/memory/memory_guard.h"
#include "cacheserver/partition/primary.h"
#include "cacheserver/request/job.h"

namespace thermos {

enum class Room {
  kGranted,
  kSoon,     // The servers that lack it have been asked to make some.
  kNone,     // Waiting would not help.
  kNotToPin  // It would take the pinned keys past their limit.
};

// What a step stores in one partition.
struct WriteSize {
  size_t grown_bytes = 0;  // These need room.
  size_t newly_pinned_bytes = 0;
  size_t rewritten_bytes = 0;  // These take the place of others.
};

// At most, for a step that runs straight on the store.
WriteSize MeasureStep(const Step& step, Store& store, const KeyHasher& hasher);
// Exactly, for what a step with this access has left in its buffer.
WriteSize MeasureWrites(std::span<const Write> writes, Access access, Store& store,
                        const KeyHasher& hasher);

// Has room made if there is too little, and takes none.
Room CheckRoom(const WriteSize& size, const Primary& primary, MemoryGuard& memory);
// If the room is granted, the write must be logged at once.
Room ClaimRoom(const WriteSize& size, const Primary& primary, MemoryGuard& memory);

// Whether a copy of `bytes` that nobody waits for fits now.
bool HasRoomToSpare(size_t bytes, const Primary& primary, const MemoryGuard& memory);

}  // namespace thermos
