// The kinds of hidden object. The first byte of a name tells which it is. The store itself
// knows one more: dictionary_table.h has its form.
#pragma once

#include <string>
#include <string_view>

#include "cacheserver/store/store.h"

namespace thermos {

// step_records.h has the forms of these two.
inline constexpr char kIntent = 'i';
inline constexpr char kDecision = 'd';

// A head that has gone, and whose pages have yet to (R23).
//
//   name   'f' id      value   type:u8, and the head's value
inline constexpr char kDroppedHead = 'f';

inline Object DroppedHeadIn(std::string_view note) {
  return {.value = note.substr(1), .type = static_cast<ObjectType>(note.front()), .is_head = true};
}

// The whole name of the one that says that the partition has lost data, and has not been checked.
inline constexpr std::string_view kCheckMark = "c";

inline bool HasHidden(const Store& store, char kind) {
  const auto first = store.hidden().lower_bound(std::string_view(&kind, 1));
  return first != store.hidden().end() && first->first.starts_with(kind);
}

// For a store that is about to become a primary's, with part of its data.
inline void MarkForCheck(Store& store) { store.SetHidden(kCheckMark, std::string(kCheckMark)); }

}  // namespace thermos
