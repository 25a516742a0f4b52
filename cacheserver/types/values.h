// What is done to a key as a whole, whatever its type.
#pragma once

#include "cacheserver/request/buffer.h"

namespace thermos {

// Each takes an object that the buffer has just found.

// Stores the value and its expiry under another key too, in place of what that holds.
void CopyValue(Buffer& buffer, const Object& object, Key to);
// As CopyValue, but also moves the pin and erases the old key. Within one partition the pages are
// not copied.
void MoveValue(Buffer& buffer, const Object& object, Key to);
// A head's pages are pinned with it.
void SetPin(Buffer& buffer, const Object& object, bool pinned);

}  // namespace thermos
