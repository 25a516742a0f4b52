#include "cacheserver/store/object.h"

#include <algorithm>

#include "cacheserver/store/head.h"
#include "common/base/ids.h"
#include "common/base/limits.h"

namespace thermos {
namespace {

using object_format::kExpiryFlag;
using object_format::kObjectFlag;
using object_format::kPinnedFlag;
using object_format::kSpaceFlag;

// Takes a varint off `bytes`, if it is at most `limit` and as short as it can be.
std::optional<size_t> TakeLength(std::string_view& bytes, size_t limit) {
  if (!bytes.empty() && (bytes.front() & kVarintContinues) == 0) return TakeFixed<uint8_t>(bytes);
  const std::string_view longest = bytes.substr(0, VarintBytes(limit));
  const auto ends = [](char byte) { return (byte & kVarintContinues) == 0; };
  if (std::ranges::none_of(longest, ends)) return std::nullopt;
  const char* next = bytes.data();
  const size_t length = ReadVarint(next);
  if (length > limit || next != bytes.data() + VarintBytes(length)) return std::nullopt;
  bytes.remove_prefix(VarintBytes(length));
  return length;
}

bool HasCompressedForm(const Object& object) {
  if (object.is_head || object.pinned || object.value.size() <= sizeof(DictionaryId)) return false;
  std::string_view rest = object.value.substr(sizeof(DictionaryId));
  return TakeLength(rest, kMaxCompressibleBytes) > object.value.size();
}

}  // namespace

void Pack(const Object& object, char* out) {
  const bool expires = object.expires_at != kNeverExpires;
  const uint8_t space = object_format::SpaceByte(object);
  std::memset(out, 0, kMinObjectBytes);
  *out++ = static_cast<char>(kObjectFlag | (expires ? kExpiryFlag : 0) |
                             (object.pinned ? kPinnedFlag : 0) | (space != 0 ? kSpaceFlag : 0) |
                             (object.is_compressed ? object_format::kCompressedFlag : 0) |
                             Raw(object.type));
  if (space != 0) *out++ = static_cast<char>(space);
  out = WriteVarint(object.key.size(), out);
  out = WriteVarint(object.value.size(), out);
  if (expires) {
    std::memcpy(out, &object.expires_at, sizeof object.expires_at);
    out += sizeof object.expires_at;
  }
  out = std::copy(object.key.begin(), object.key.end(), out);
  std::copy(object.value.begin(), object.value.end(), out);
}

void AppendPacked(const Object& object, std::string& out) {
  const size_t start = out.size();
  out.resize(start + PackedSize(object));
  Pack(object, &out[start]);
}

std::optional<Object> TryUnpack(std::string_view bytes) {
  if (bytes.size() < kMinObjectBytes) return std::nullopt;
  const auto flags = static_cast<uint8_t>(bytes.front());
  if ((flags & kObjectFlag) == 0 || (flags & object_format::kTypeMask) > Raw(ObjectType::kNode)) {
    return std::nullopt;
  }

  const bool has_space = (flags & kSpaceFlag) != 0;
  std::string_view rest = bytes.substr(has_space ? 2 : 1);
  const std::optional<size_t> key_bytes = TakeLength(rest, kMaxKeyBytes);
  if (!key_bytes) return std::nullopt;
  const std::optional<size_t> value_bytes = TakeLength(rest, kMaxValueBytes);
  if (!value_bytes) return std::nullopt;
  const bool expires = (flags & kExpiryFlag) != 0;
  if (rest.size() < (expires ? sizeof(UnixMillis) : 0) + *key_bytes + *value_bytes) {
    return std::nullopt;
  }

  const Object object = Unpack(&bytes.front());
  // PackedSize would disagree with the bytes, and a reader lose its step.
  if (expires && object.expires_at == kNeverExpires) return std::nullopt;
  if (has_space &&
      (bytes[1] == 0 || static_cast<uint8_t>(bytes[1]) != object_format::SpaceByte(object)))
    return std::nullopt;
  if (Raw(object.space) >= kSpaces ||
      (object.is_page() && object.key.size() <= sizeof(CollectionId))) {
    return std::nullopt;
  }
  if (object.is_compressed && !HasCompressedForm(object)) return std::nullopt;
  return object;
}

}  // namespace thermos
