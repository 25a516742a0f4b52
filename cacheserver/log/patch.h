// Finding and applying the change to part of an object.
#pragma once

#include <optional>
#include <string>

#include "cacheserver/log/record.h"
#include "cacheserver/store/store.h"

namespace thermos {

// Returns the patch from `old_value` to `object`, or nothing if the patch would be more than half
// as long as the new value. The result views `object` and `scratch`.
std::optional<PatchRecord> MakePatch(std::string_view old_value, const Object& object,
                                     std::string& scratch);

// Applies a patch that is known to be made from `old`, the entry's uncompressed value. The patch
// must not view the store's memory.
Entry PatchEntry(const PatchRecord& patch, const Entry& entry, std::string_view old, KeyHash hash,
                 Store& store);

// Applies a patch from a log. Returns false and changes nothing unless the key holds the value that
// the patch was made from (R18).
bool ApplyPatch(const PatchRecord& patch, KeyHash hash, Store& store);

}  // namespace thermos
