// What a blocked client waits for its key to have.
#pragma once

#include <string>
#include <string_view>

#include "cacheserver/types/stream.h"

namespace thermos {

// These make conditions: that the key is a list or a sorted set; that it is a stream with an entry
// after `id`; and that it has one which the group has not had, or no such group any more.
std::string HasElements(ObjectType type);
std::string HasEntryAfter(EntryId id);
std::string HasEntryFor(std::string_view group);

// Whether a client with this condition takes from the key what the next would want.
bool TakesElements(std::string_view condition);

// `condition` may be any bytes. If a page is missing, it is true: the client's step can wait for
// it.
bool IsReady(BufferSource& source, Key key, std::string_view condition);

}  // namespace thermos
