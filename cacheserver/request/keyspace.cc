#include "cacheserver/request/keyspace.h"

#include <algorithm>
#include <string>

#include "common/base/limits.h"

namespace thermos {

std::optional<size_t> Keyspace::Splice(std::string_view key, std::optional<size_t> offset,
                                       std::string_view bytes) {
  Object object = Find(key).value_or(Object{});
  const size_t at = offset.value_or(object.value.size());
  if (at > kMaxValueBytes - bytes.size()) return std::nullopt;
  std::string value(std::max(object.value.size(), at + bytes.size()), '\0');
  object.value.copy(value.data(), object.value.size());
  bytes.copy(value.data() + at, bytes.size());
  object.key = key;
  object.value = value;
  Put(object);
  return value.size();
}

}  // namespace thermos
