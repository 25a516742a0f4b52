// The kinds of hidden object. The first byte of a name tells which it is. The store itself
// knows one more: dictionary_table.h has its form.
#pragma once

#include <string>
#include <string_view>

#include "cacheserver/store/store.h"

namespace thermos {

// The records of steps across partitions. step_records.h has their forms.
inline constexpr char kIntent = 'i';
inline constexpr char kDecision = 'd';

// The note of a head that has been removed, and whose pages are still to be freed (R23).
//
//   name   'f' id      value   type:u8, and the head's value
inline constexpr char kDroppedHead = 'f';

inline Object DroppedHeadIn(std::string_view note) {
  return {.value = note.substr(1), .type = static_cast<ObjectType>(note.front()), .is_head = true};
}

// The full name of the object which says that the partition has lost data, and that its collections
// have yet to be checked.
inline constexpr std::string_view kCheckMark = "c";

inline bool HasHidden(const Store& store, char kind) {
  const auto first = store.hidden().lower_bound(std::string_view(&kind, 1));
  return first != store.hidden().end() && first->first.starts_with(kind);
}

// Marks a store that has lost part of its data, before a primary takes it over.
inline void MarkForCheck(Store& store) { store.SetHidden(kCheckMark, std::string(kCheckMark)); }

}  // namespace thermos
