// Finding and applying the change to part of an object.
#pragma once

#include <optional>

#include "cacheserver/log/record.h"
#include "cacheserver/store/store.h"

namespace thermos {

// Nothing unless at least half of the new value is the old one's start or end. It views `object`.
std::optional<PatchRecord> MakePatch(std::string_view old_value, const Object& object);

// False, with nothing changed, unless the key holds the value that the patch was made from (R18).
bool ApplyPatch(const PatchRecord& patch, KeyHash hash, Store& store);

}  // namespace thermos
