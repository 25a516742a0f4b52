// A key with its value, and how it is packed into a block or a log record.
#pragma once

#include <cstddef>
#include <cstdint>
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

  bool ExpiredAt(UnixMillis now) const { return expires_at != kNeverExpires && expires_at < now; }
  bool operator==(const Object&) const = default;
};

// Smaller objects are padded, so that a bitmap with one bit for this many bytes tells all apart.
inline constexpr size_t kMinObjectBytes = 16;

// The size of `object` when packed, padding included.
size_t PackedSize(const Object& object);

// Writes PackedSize(object) bytes, the first of which is never zero.
void Pack(const Object& object, char* out);

// Reads what Pack wrote, unchecked.
Object Unpack(const char* packed);

// Reads the object at the start of `bytes`, which may hold anything. Gives nothing for a malformed
// one, and for the zeros that follow the last object of an extent.
std::optional<Object> TryUnpack(std::string_view bytes);

}  // namespace thermos
