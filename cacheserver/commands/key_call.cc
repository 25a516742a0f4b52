#include "cacheserver/commands/key_call.h"

#include "cacheserver/types/strings.h"

namespace thermos::redis {

std::optional<size_t> KeyCall::StringLengthOf(Key of) const {
  const KeyInfo info = keyspace.Peek(of).value_or(KeyInfo());
  if (info.type == ObjectType::kString) return info.string_bytes;
  Fail(kWrongType);
  return std::nullopt;
}

void KeyCall::ReplyString(const std::optional<Object>& string) const {
  if (!string) return out.Null();
  if (!string->is_head) return out.Bulk(string->value);
  const size_t start = out.size();
  const size_t length = StringLength(*string);
  char* const body = out.BulkOfSize(length);
  // A buffer notes a missing page by itself.
  if (body == nullptr || CopyFromString(keyspace, *string, 0, {body, length}) ||
      buffer_if_any != nullptr)
    return;
  out.Truncate(start);
  out.Error("ERR the value is damaged, and must be deleted");
}

}  // namespace thermos::redis
