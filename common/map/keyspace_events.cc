#include "common/map/keyspace_events.h"

namespace thermos {

std::optional<KeyspaceEvents> KeyspaceEvents::Parse(std::string_view letters) {
  KeyspaceEvents events;
  for (const char letter : letters) {
    const uint16_t bits = letter == 'A' ? kAll : BitOf(letter);
    if (bits == 0) return std::nullopt;
    events.bits_ |= bits;
  }
  return events;
}

std::string KeyspaceEvents::ToString() const {
  const bool has_all = (bits_ & kAll) == kAll;
  std::string letters = has_all ? "A" : "";
  for (const char letter : kLetters) {
    if (Has(letter) && !(has_all && (BitOf(letter) & kAll) != 0)) letters += letter;
  }
  return letters;
}

}  // namespace thermos
