// Every page of a head, whatever its type.
#pragma once

#include "cacheserver/request/buffer_source.h"

namespace thermos {

// Visits each page after those below it, until `visit` returns false; and returns whether it got to
// the end. It passes over a page that is not found, with all below that. `visit` may erase its
// page.
bool WalkPages(const Object& head, ObjectFinder find, absl::FunctionRef<bool(const Object&)> visit);

bool HasAllPages(const Object& head, ObjectFinder find, ObjectReleaser release = KeepObject);

}  // namespace thermos
