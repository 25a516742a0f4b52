// Every page of a head, whatever its type.
#pragma once

#include "cacheserver/request/buffer_source.h"

namespace thermos {

// Visits each page after the pages below it, until `visit` returns false. Returns whether it got to
// the end. A page that is not found is skipped, with all pages below it. `visit` may erase its
// page.
bool WalkPages(const Object& head, ObjectFinder find, absl::FunctionRef<bool(const Object&)> visit);

// What a key and its pages would take uncompressed. It is exact for a key of a few dozen pages. For
// a larger one it assumes that the other pages are as full as those.
size_t EstimateRawSize(const Object& object, const Paging& paging, ObjectFinder find,
                       ObjectReleaser release);

bool HasAllPages(const Object& head, ObjectFinder find, ObjectReleaser release = KeepObject);

}  // namespace thermos
