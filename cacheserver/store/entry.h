// A handle on a key in a store.
#pragma once

#include <cstdint>

#include "cacheserver/store/bucket.h"
#include "cacheserver/store/cold_place.h"
#include "cacheserver/store/extent_table.h"
#include "cacheserver/store/object.h"

namespace thermos {

// A key that the store holds. Valid until the store next changes.
class Entry {
 public:
  Entry() = default;

  Object object() const { return extents_->ObjectAt(location()); }
  bool cold() const { return location().cold(); }
  // Only if cold.
  ColdPlace place() const { return {extents_->ExtentOf(location()).id, location().offset()}; }
  // A byte of the index for the heat filter. 0 for a new key; it stays with the key when that is
  // overwritten or moved.
  uint8_t& heat() const { return cell_.heat(); }

 private:
  friend class Store;

  Entry(const ExtentTable& extents, IndexCell cell) : extents_(&extents), cell_(cell) {}
  Location location() const { return cell_.location(); }

  const ExtentTable* extents_ = nullptr;
  IndexCell cell_;
};

}  // namespace thermos
