// How the object of a large collection, or of a long string, names the pages that hold its
// contents.
//
//   head's value   id  page_bytes:u64  what its type adds
//   page's key     id  number:varint               (in the space of pages)
//   id             slot:u16  creator:u64  serial:u64
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "cacheserver/store/object.h"
#include "common/base/fixed.h"
#include "common/map/slot.h"

namespace thermos {

// Never used again. Its slot is one of the partition that holds the pages.
using CollectionId = std::array<char, 18>;
// Within a collection, and never used again either.
using PageNumber = uint64_t;

// The start of a head's value.
struct Head {
  static constexpr size_t kBytes = sizeof(CollectionId) + sizeof(uint64_t);

  static Head Take(std::string_view& value) {
    return {TakeFixed<CollectionId>(value), TakeFixed<uint64_t>(value)};
  }
  static Head Of(Object head) { return Take(head.value); }
  void AppendTo(std::string& value) const { AppendFixed(value, id, page_bytes); }

  CollectionId id{};
  // A string's length. For a collection, what its pages would hold if they were full, which spares
  // the head a change with each element.
  uint64_t page_bytes = 0;
};

class PageName {
 public:
  PageName(const CollectionId& id, PageNumber number) {
    std::memcpy(bytes_.data(), id.data(), id.size());
    size_ = WriteVarint(number, bytes_.data() + id.size()) - bytes_.data();
  }

  // It views this.
  Key key() const { return {std::string_view(bytes_.data(), size_), Space::kPages}; }

 private:
  std::array<char, sizeof(CollectionId) + VarintBytes(UINT64_MAX)> bytes_;
  size_t size_;
};

inline CollectionId CollectionOf(Key page) { return LoadFixed<CollectionId>(&page.name.front()); }

// A slot of the partition that holds the key or page.
inline Slot HomeSlotOf(Key key) {
  return key.is_page() ? LoadFixed<Slot>(&key.name.front()) : SlotOf(key.name);
}

inline size_t PageBytesOf(const Object& object) {
  return object.is_head && object.value.size() >= Head::kBytes ? Head::Of(object).page_bytes : 0;
}

// The size of the value, with the pages if it has any.
inline size_t ContentBytes(const Object& object) {
  return RawValueBytes(object) + PageBytesOf(object);
}

}  // namespace thermos
