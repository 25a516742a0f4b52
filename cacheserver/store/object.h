// A key with its value, and how it is packed into a block or a log record.
//
//   +-------+-------------+------------+--------------+-------------+-----+-------+-----------+
//   | flags | space       | key length | value length | expiry      | key | value | zeros, up |
//   | 1 B   | 1 B, if any | varint     | varint       | 8 B, if any |     |       | to 16 B   |
//   +-------+-------------+------------+--------------+-------------+-----+-------+-----------+
//
//   flags   bit 7: always set   6: has an expiry   5: pinned   4: has a space byte
//           3: compressed   2 to 0: type
//   space   bit 5: it is a head   4 to 0: the space. The byte is left out if it would be 0.
//
// A compressed value is: the dictionary's id (4 B), the raw length (varint), and a zstd frame
// without its magic number. Only a cold object can have one.
//
// A varint has seven bits a byte, lowest first, and is as short as it can be. The expiry is
// little-endian. Objects cross the wire, and are stored on disks, in this form.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string>
#include <string_view>

#include "common/base/clock.h"
#include "common/base/varint.h"
#include "common/kv/key.h"

namespace thermos {

// The last is for the pages of a tree. Other pages are strings.
enum class ObjectType : uint8_t { kString, kHash, kList, kSet, kSortedSet, kStream, kNode };

inline constexpr UnixMillis kNeverExpires = 0;

// Views bytes that someone else owns.
struct Object {
  std::string_view key;
  std::string_view value;
  UnixMillis expires_at = kNeverExpires;  // The last moment at which it is still there.
  ObjectType type = ObjectType::kString;
  bool pinned = false;  // Never sealed and never evicted.
  Space space{};
  bool is_head = false;        // Its contents lie in pages: see head.h. Never sealed.
  bool is_compressed = false;  // Only as a store has it. A ValueReader gives the raw value.

  Key id() const { return {key, space}; }
  bool is_page() const { return space == Space::kPages; }
  bool ExpiredAt(UnixMillis now) const { return expires_at != kNeverExpires && expires_at < now; }
  bool operator==(const Object&) const = default;
};

// Smaller objects are padded, so that a bitmap with one bit for this many bytes tells all apart.
inline constexpr size_t kMinObjectBytes = 16;

// A longer value would hold a loop for over a millisecond. Strings of that length lie in pages.
inline constexpr size_t kMaxCompressibleBytes = size_t{128} << 10;

// A hash of the dictionary's bytes. A new one whose id is taken is not used.
enum class DictionaryId : uint32_t {};

namespace object_format {

inline constexpr uint8_t kObjectFlag = 0x80;
inline constexpr uint8_t kExpiryFlag = 0x40;
inline constexpr uint8_t kPinnedFlag = 0x20;
inline constexpr uint8_t kSpaceFlag = 0x10;
inline constexpr uint8_t kCompressedFlag = 0x08;
inline constexpr uint8_t kTypeMask = 0x07;
inline constexpr uint8_t kHeadFlag = 0x20;
inline constexpr uint8_t kSpaceMask = 0x1f;

static_assert(std::endian::native == std::endian::little);
static_assert(sizeof(UnixMillis) == 8);

constexpr size_t HeaderBytes(size_t key_bytes, size_t value_bytes, bool expires) {
  return 1 + VarintBytes(key_bytes) + VarintBytes(value_bytes) + (expires ? sizeof(UnixMillis) : 0);
}
static_assert(HeaderBytes(16, 32, false) == 3);
static_assert(HeaderBytes(16, 1024, true) == 12);

inline uint8_t SpaceByte(const Object& object) {
  return Raw(object.space) | (object.is_head ? kHeadFlag : 0);
}

inline size_t PackedSizeWith(const Object& object, size_t value_bytes) {
  const size_t bytes =
      HeaderBytes(object.key.size(), value_bytes, object.expires_at != kNeverExpires) +
      (SpaceByte(object) != 0 ? 1 : 0) + object.key.size() + value_bytes;
  return bytes < kMinObjectBytes ? kMinObjectBytes : bytes;
}

}  // namespace object_format

// The size of `object` when packed, padding included.
inline size_t PackedSize(const Object& object) {
  return object_format::PackedSizeWith(object, object.value.size());
}

// The length of the value as clients see it.
inline size_t RawValueBytes(const Object& object) {
  if (!object.is_compressed) return object.value.size();
  const char* length = &object.value[sizeof(DictionaryId)];
  return ReadVarint(length);
}

// What it would take if it were not compressed. It tells nothing of the compressed length, which no
// client may learn.
inline size_t RawSize(const Object& object) {
  return object_format::PackedSizeWith(object, RawValueBytes(object));
}

// What it takes in a hot extent. The elements of a collection change one by one, so it gets up to a
// quarter more, and can mostly grow where it is.
inline size_t HotSize(const Object& object) {
  const size_t bytes = PackedSize(object);
  if (object.type == ObjectType::kString) return bytes;
  const size_t step = std::max(kMinObjectBytes, std::bit_floor(bytes) / 4);
  return (bytes + step - 1) & ~(step - 1);
}

// Writes PackedSize(object) bytes, the first of which is never zero.
void Pack(const Object& object, char* out);

// `object` must not view `out`.
void AppendPacked(const Object& object, std::string& out);

// Reads what Pack wrote, unchecked.
inline Object Unpack(const char* packed) {
  const auto flags = static_cast<uint8_t>(*packed++);
  const uint8_t space = (flags & object_format::kSpaceFlag) != 0 ? *packed++ : 0;
  const size_t key_bytes = ReadVarint(packed);
  const size_t value_bytes = ReadVarint(packed);
  UnixMillis expires_at = kNeverExpires;
  if ((flags & object_format::kExpiryFlag) != 0) {
    std::memcpy(&expires_at, packed, sizeof expires_at);
    packed += sizeof expires_at;
  }
  return {.key = {packed, key_bytes},
          .value = {packed + key_bytes, value_bytes},
          .expires_at = expires_at,
          .type = static_cast<ObjectType>(flags & object_format::kTypeMask),
          .pinned = (flags & object_format::kPinnedFlag) != 0,
          .space = static_cast<Space>(space & object_format::kSpaceMask),
          .is_head = (space & object_format::kHeadFlag) != 0,
          .is_compressed = (flags & object_format::kCompressedFlag) != 0};
}

// Reads the object at the start of `bytes`, which may hold anything. Gives nothing for a malformed
// one, and for the zeros that follow the last object of an extent.
std::optional<Object> TryUnpack(std::string_view bytes);

}  // namespace thermos
