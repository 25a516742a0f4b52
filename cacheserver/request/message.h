// How a step's messages travel among its writes, as objects in the space of channels. Intents are
// stored on disks in this form.
//
//   message   key: the channel    value: 'c', or 's' for a shard channel, and the payload
//   event     key: a key's name   value: 'e' database:u8 and the event's name
#pragma once

#include "cacheserver/store/object.h"

namespace thermos {

enum class MessageKind : char { kPlain = 'c', kShard = 's', kEvent = 'e' };

inline bool IsMessage(const Object& object) { return object.space == Space::kChannels; }
inline MessageKind KindOfMessage(const Object& message) { return MessageKind{message.value.at(0)}; }

// A page is covered by its head's lock, and an event by its key's.
inline bool NeedsLock(const Object& written) {
  return IsMessage(written) ? KindOfMessage(written) != MessageKind::kEvent : !written.is_page();
}

}  // namespace thermos
