// Copies a store's hot keys, a slice at a time, while it changes.
#pragma once

#include <cstddef>
#include <cstdint>

#include "cacheserver/log/record.h"
#include "cacheserver/store/store.h"

namespace thermos {

// Writes a Put for each hot key from scan position `position` on, until `out` holds about `bytes`
// or a slice's worth of the index is done. Returns where to go on: 0 after the last key. The first
// slice also has the hidden objects.
inline uint32_t CopyHotKeys(Store& store, uint32_t position, size_t bytes, EntryWriter& out) {
  // Most keys are cold, and passing over a range of them costs about as much as copying this.
  constexpr size_t kBytesPerRange = 64;
  if (position == 0) {
    for (const auto& [name, value] : store.hidden()) out.Write(HiddenRecord{name, value});
  }
  size_t ranges = 0;
  do {
    position = store.Scan(position, [&out](const Entry& entry) {
      if (!entry.cold()) out.Write(PutRecord{entry.object()});
    });
  } while (position != 0 && out.size() + ++ranges * kBytesPerRange < bytes);
  return position;
}

}  // namespace thermos
