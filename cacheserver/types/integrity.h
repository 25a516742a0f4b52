// Whether a head and its pages fit together.
#pragma once

#include "cacheserver/request/buffer_source.h"

namespace thermos {

// Every page is there, and is as long, or has as many elements, as what names it says. It reads
// them all.
bool IsWhole(const Object& head, const Paging& paging, ObjectFinder find,
             ObjectReleaser release = KeepObject);

}  // namespace thermos
