// A run of adjacent blocks, with objects back to back.
//
// Any change to a cold extent changes parity too, so a bitmap tells which of its objects are dead.
// In a hot one, what is dead is overwritten with a gap. So is, in both, what an object leaves of
// the place of a longer one:
//
//   +------+----------------+----------+
//   | 0x01 | length, 4 B    | anything |     or, where that does not fit, zeros
//   +------+----------------+----------+
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>

#include "cacheserver/store/block_pool.h"
#include "cacheserver/store/cold_place.h"
#include "cacheserver/store/location.h"
#include "cacheserver/store/object.h"

namespace thermos {

// An extent is long enough when no more than one part in this many stays empty.
inline constexpr size_t kPartsPerEmptyPart = 32;

// The length beyond which an extent takes no more objects.
size_t MaxExtentBytes(size_t block_bytes);

// The length of an extent, in whole blocks, that objects of about this size fill well.
size_t GoodExtentBytes(size_t object_bytes, size_t block_bytes);

inline size_t BlocksFor(size_t bytes, size_t block_bytes) {
  return (bytes + block_bytes - 1) / block_bytes;
}

struct Extent {
  // Objects that are never sealed have hot extents of their own, so that sampling can tell.
  enum class Kind : uint8_t { kOrdinary, kHeads, kPinned };
  static Kind KindFor(const Object& object) {
    return object.pinned ? Kind::kPinned : object.is_head ? Kind::kHeads : Kind::kOrdinary;
  }

  static constexpr UnixMillis kEndOfTime = std::numeric_limits<UnixMillis>::max();
  static constexpr char kGapMark = 0x01;
  static constexpr size_t kGapHeaderBytes = 1 + sizeof(uint32_t);
  static_assert((kGapMark & object_format::kObjectFlag) == 0);

  size_t room_bytes() const { return blocks.size() - used_bytes; }
  size_t dead_bytes() const { return used_bytes - live_bytes; }
  Location LocationAt(size_t offset) const { return {cold, number, offset}; }

  // Writes no more than the gap's first kGapHeaderBytes.
  static void MarkGap(char* at, size_t bytes);

  // Only if hot.
  void WriteGap(size_t offset, size_t bytes) { MarkGap(blocks.data() + offset, bytes); }
  // The length of the gap that starts there; 0 if none does.
  size_t GapAt(size_t offset) const;
  // Packs the object, and makes a gap of the rest of its HotSize.
  void WriteObject(size_t offset, const Object& object);

  // Calls `visit(offset, object, packed_bytes)` for each live object until it returns false.
  template <typename Visitor>
  void ForEachLive(Visitor visit) const {
    for (size_t offset = 0; offset < used_bytes;) {
      const char* at = blocks.data() + offset;
      if (*at == 0) {
        ++offset;
      } else if (*at == kGapMark) {
        uint32_t gap_bytes = 0;
        std::memcpy(&gap_bytes, at + 1, sizeof gap_bytes);
        offset += gap_bytes;
      } else {
        const Object object = Unpack(at);
        const size_t packed_bytes = PackedSize(object);
        if (!dead.IsDead(offset) && !visit(offset, object, packed_bytes)) return;
        offset += packed_bytes;
      }
    }
  }

  Blocks blocks;
  size_t used_bytes = 0;
  size_t live_bytes = 0;
  uint32_t number = 0;  // Names it in locations. Used again after it is gone.
  bool cold = false;
  Kind kind = Kind::kOrdinary;
  bool has_keys = false;  // It has held more than pages.

  // Only if cold.
  ExtentId id{};
  DeadMap dead;

  UnixMillis created_at = 0;
  // About when its objects were written, on average. Sealing carries it over.
  UnixMillis written_at = 0;
  // Bounds on when its live objects expire. One that never does counts as kEndOfTime.
  UnixMillis earliest_expiry = kEndOfTime;
  UnixMillis latest_expiry = 0;

  // Where it is in its tier's lists.
  uint32_t place_in_all = 0;
  uint32_t place_in_partly_dead = 0;
};

// The length of the gap with which this part of a cold extent starts, whatever it holds. The zeros
// at the extent's end are none.
size_t SealedGapBytes(std::string_view rest);

// Calls `visit(offset, object, bytes)` for each object of a cold extent, dead or live, up to the
// first that is malformed. `bytes` includes the gap behind it.
void ForEachSealed(std::string_view extent, auto visit) {
  for (size_t offset = 0; const std::optional<Object> object = TryUnpack(extent.substr(offset));) {
    const size_t packed_bytes = PackedSize(*object);
    const size_t bytes = packed_bytes + SealedGapBytes(extent.substr(offset + packed_bytes));
    visit(offset, *object, bytes);
    offset += bytes;
  }
}

}  // namespace thermos
