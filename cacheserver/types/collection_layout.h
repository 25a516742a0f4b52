// The value of a collection's object. It holds the roots of its one or two trees. While those name
// no pages, the collection is packed, and its object is no head.
//
//   value    [head]  [length:u16  second root]  first root  [trailer]
//   head     id  page_bytes:u64  pages:u64  next_page:u64  first height:u8  second height:u8
//
// Streams have a second tree and a trailer. A sorted set has a second tree if it is a head.
#pragma once

#include <array>
#include <string>
#include <string_view>

#include "cacheserver/store/head.h"

namespace thermos {

struct TreeRoot {
  std::string_view node;
  int height = 0;  // 0 for a leaf.
};

// What a head knows of its pages.
struct PageTotals {
  Head head;
  uint64_t pages = 0;
  PageNumber next_page = 1;
};

struct CollectionLayout {
  static constexpr size_t kStreamTrailerBytes = 48;

  // The result views the object's value.
  static CollectionLayout Of(const Object& object);
  // Returns the object's value, which views either the first root or `scratch`.
  std::string_view Encode(ObjectType type, std::string& scratch) const;

  bool is_head() const { return totals.pages > 0; }

  PageTotals totals;
  std::array<TreeRoot, 2> roots;
  std::string_view trailer;
};

}  // namespace thermos
