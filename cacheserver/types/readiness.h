// What a blocked client waits for its key to have.
#pragma once

#include <string>
#include <string_view>

#include "cacheserver/types/stream.h"

namespace thermos {

// Each returns an encoded condition. HasElements: the key is a list or a sorted set, as `type`
// says. HasEntryAfter: it is a stream with an entry after `id`. HasEntryFor: it is a stream with an
// entry not yet delivered to the group, or the group no longer exists.
std::string HasElements(ObjectType type);
std::string HasEntryAfter(EntryId id);
std::string HasEntryFor(std::string_view group);

// Whether a client with this condition consumes what it finds, so that such clients must take
// turns.
bool TakesElements(std::string_view condition);

// Whether the key meets `condition`, which may be any bytes. Also true if a page is missing, since
// the client's step can wait for the page.
bool IsReady(BufferSource& source, Key key, std::string_view condition);

}  // namespace thermos
