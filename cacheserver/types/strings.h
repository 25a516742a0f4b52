// Strings, of which the long ones lie in pages. So a new expiry or name, or a change to a part,
// costs little however long the string is.
//
//   head's value   id  length:u64  bytes_per_page:u32       Page n holds the nth run of so many.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "cacheserver/request/keyspace.h"

namespace thermos {

// A longer string gets pages when it is stored. A shorter one may get them when a part of it is
// changed.
inline constexpr size_t kMaxUnpagedBytes = 64 * kKiB;

struct StringHead {
  static StringHead Of(Object head) {
    return {Head::Take(head.value), TakeFixed<uint32_t>(head.value)};
  }

  size_t length() const { return head.page_bytes; }
  size_t pages() const { return (length() + bytes_per_page - 1) / bytes_per_page; }

  Head head;
  uint32_t bytes_per_page = 0;
};

// 0 for any other type.
inline size_t StringLength(const Object& object) {
  if (object.type != ObjectType::kString) return 0;
  return object.is_head ? PageBytesOf(object) : RawValueBytes(object);
}

// Fills `out` from `offset` on, which must lie within the string. False if the step lacks a page.
bool CopyFromString(Keyspace& keyspace, const Object& string, size_t offset, std::span<char> out);

// Returns as much of the range as lies within the string. The result views the object or `scratch`.
std::string_view ReadString(Keyspace& keyspace, const Object& string, std::string& scratch,
                            size_t offset = 0, size_t length = SIZE_MAX);

void WritePagedString(Keyspace& keyspace, Object string);
// Stores a string in place of whatever the key holds. A long value must not view the keyspace.
inline void WriteString(Keyspace& keyspace, Key key, std::string_view value,
                        UnixMillis expires_at = kNeverExpires, bool pin = false) {
  const Object string{key.name, value, expires_at, ObjectType::kString, pin, key.space};
  value.size() > kMaxUnpagedBytes ? WritePagedString(keyspace, string) : keyspace.Put(string);
}

class Buffer;

// Lays `bytes` over the key's string at `offset`, with zeros in any gap. The key must hold a string
// or nothing, and the end must lie within the limit on a value.
void SpliceString(Buffer& buffer, Key key, size_t offset, std::string_view bytes);

}  // namespace thermos
