// Finding and applying the change to part of an object.
#pragma once

#include <optional>
#include <string>

#include "cacheserver/log/record.h"
#include "cacheserver/store/store.h"

namespace thermos {

// Nothing unless it is at most half as long as the new value. It views `object` and `scratch`.
std::optional<PatchRecord> MakePatch(std::string_view old_value, const Object& object,
                                     std::string& scratch);

// For a patch that was made from `old`, the entry's raw value. It must not view the store's memory.
Entry PatchEntry(const PatchRecord& patch, const Entry& entry, std::string_view old, KeyHash hash,
                 Store& store);

// False, with nothing changed, unless the key holds the value that the patch was made from (R18).
bool ApplyPatch(const PatchRecord& patch, KeyHash hash, Store& store);

}  // namespace thermos
