// Whether a head and its pages fit together.
#pragma once

#include "cacheserver/request/buffer_source.h"

namespace thermos {

// Returns true if every page exists, and has the length or the number of elements that its parent
// says. It reads all the pages.
bool IsWhole(const Object& head, const Paging& paging, ObjectFinder find,
             ObjectReleaser release = KeepObject);

}  // namespace thermos
