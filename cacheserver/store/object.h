// A key with its value, and how it is packed into a block or a log record.
//
//   +-------+------------+--------------+-------------+-----+-------+-------------+
//   | flags | key length | value length | expiry      | key | value | zeros, up   |
//   | 1 B   | varint     | varint       | 8 B, if any |     |       | to 16 B     |
//   +-------+------------+--------------+-------------+-----+-------+-------------+
//
//   flags   bit 7: always set   6: has an expiry   5: pinned   4: reserved, zero   3 to 0: type
//
// A varint has seven bits a byte, lowest first, and is as short as it can be. The expiry is
// little-endian. Objects cross the wire, and are stored on disks, in this form.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string_view>

#include "common/base/clock.h"

namespace thermos {

enum class ObjectType : uint8_t { kString = 0 };

inline constexpr UnixMillis kNeverExpires = 0;

// Views bytes that someone else owns.
struct Object {
  std::string_view key;
  std::string_view value;
  UnixMillis expires_at = kNeverExpires;  // The last moment at which it is still there.
  ObjectType type = ObjectType::kString;
  bool pinned = false;  // Never sealed and never evicted.

  bool ExpiredAt(UnixMillis now) const { return expires_at != kNeverExpires && expires_at < now; }
  bool operator==(const Object&) const = default;
};

// Smaller objects are padded, so that a bitmap with one bit for this many bytes tells all apart.
inline constexpr size_t kMinObjectBytes = 16;

namespace object_format {

inline constexpr uint8_t kObjectFlag = 0x80;
inline constexpr uint8_t kExpiryFlag = 0x40;
inline constexpr uint8_t kPinnedFlag = 0x20;
inline constexpr uint8_t kTypeMask = 0x0f;
inline constexpr uint8_t kVarintContinues = 0x80;

static_assert(std::endian::native == std::endian::little);
static_assert(sizeof(UnixMillis) == 8);

constexpr size_t VarintBytes(size_t number) { return (std::bit_width(number | 1) + 6) / 7; }

constexpr size_t HeaderBytes(size_t key_bytes, size_t value_bytes, bool expires) {
  return 1 + VarintBytes(key_bytes) + VarintBytes(value_bytes) + (expires ? sizeof(UnixMillis) : 0);
}
static_assert(HeaderBytes(16, 32, false) == 3);
static_assert(HeaderBytes(16, 1024, true) == 12);

inline size_t ReadVarint(const char*& next) {
  size_t number = 0;
  for (int shift = 0;; shift += 7) {
    const auto byte = static_cast<uint8_t>(*next++);
    number |= static_cast<size_t>(byte & ~kVarintContinues) << shift;
    if ((byte & kVarintContinues) == 0) return number;
  }
}

}  // namespace object_format

// The size of `object` when packed, padding included.
inline size_t PackedSize(const Object& object) {
  const size_t bytes = object_format::HeaderBytes(object.key.size(), object.value.size(),
                                                  object.expires_at != kNeverExpires) +
                       object.key.size() + object.value.size();
  return bytes < kMinObjectBytes ? kMinObjectBytes : bytes;
}

// Writes PackedSize(object) bytes, the first of which is never zero.
void Pack(const Object& object, char* out);

// Reads what Pack wrote, unchecked.
inline Object Unpack(const char* packed) {
  const auto flags = static_cast<uint8_t>(*packed++);
  const size_t key_bytes = object_format::ReadVarint(packed);
  const size_t value_bytes = object_format::ReadVarint(packed);
  UnixMillis expires_at = kNeverExpires;
  if ((flags & object_format::kExpiryFlag) != 0) {
    std::memcpy(&expires_at, packed, sizeof expires_at);
    packed += sizeof expires_at;
  }
  return {.key = {packed, key_bytes},
          .value = {packed + key_bytes, value_bytes},
          .expires_at = expires_at,
          .type = static_cast<ObjectType>(flags & object_format::kTypeMask),
          .pinned = (flags & object_format::kPinnedFlag) != 0};
}

// Reads the object at the start of `bytes`, which may hold anything. Gives nothing for a malformed
// one, and for the zeros that follow the last object of an extent.
std::optional<Object> TryUnpack(std::string_view bytes);

}  // namespace thermos
