// Copies a store's hot keys, a slice at a time, while it changes.
#pragma once

#include <cstddef>
#include <cstdint>

#include "cacheserver/log/record.h"
#include "cacheserver/store/store.h"

namespace thermos {

// Writes a Put for each hot key from scan position `position` on. It stops when the bytes in `out`,
// plus a charge for the index that it has scanned, reach `bytes`. Returns the position at which to
// go on, or 0 after the last key. The first slice also has the hidden objects.
inline uint32_t CopyHotKeys(Store& store, uint32_t position, size_t bytes, EntryWriter& out) {
  // Most keys are cold. Scanning past a range of them costs about as much as copying this many
  // bytes.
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
