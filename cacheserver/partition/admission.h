// Whether there is memory for a write, on its primary and on every backup (R15).
#pragma once

#include <span>

#include "cacheserver/memory/memory_guard.h"
#include "cacheserver/partition/primary.h"
#include "cacheserver/request/job.h"

namespace thermos {

enum class Room {
  kGranted,
  kSoon,         // The servers that lack it have been asked to make some.
  kNone,         // Waiting would not help.
  kOverPinLimit  // It would take the pinned keys past their limit.
};

// How many bytes a step stores in one partition.
struct WriteSize {
  size_t grown_bytes = 0;  // Bytes that may add to the partition's size.
  size_t newly_pinned_bytes = 0;
  size_t rewritten_bytes = 0;  // Bytes that replace others, as in a rename.
};

// Returns an upper bound, for a step that runs straight on the store.
WriteSize MeasureStep(const Step& step, Store& store, const KeyHasher& hasher);
// Returns the real size of the writes that a buffered step has made.
WriteSize MeasureWrites(std::span<const Write> writes, Access access, Store& store,
                        const KeyHasher& hasher);

// Checks for room without taking any. Each server that has too little is asked to make some.
Room CheckRoom(const WriteSize& size, const Primary& primary, MemoryGuard& memory);
// As CheckRoom, but also reserves the room for a large write. If the room is granted, the write
// must be logged at once.
Room ClaimRoom(const WriteSize& size, const Primary& primary, MemoryGuard& memory);

// Whether an optional write, such as warming a key, fits now. No server is asked to make room.
bool HasRoomToSpare(size_t bytes, const Primary& primary, const MemoryGuard& memory);

}  // namespace thermos
