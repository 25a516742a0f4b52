#include "cacheserver/types/readiness.h"

namespace thermos {
namespace {

constexpr char kOfType = 't';
constexpr char kAfterId = 'a';
constexpr char kForGroup = 'g';

}  // namespace

std::string HasElements(ObjectType type) { return {kOfType, static_cast<char>(type)}; }

std::string HasEntryAfter(EntryId id) {
  std::string condition(1, kAfterId);
  AppendId(condition, id);
  return condition;
}

std::string HasEntryFor(std::string_view group) { return std::string(1, kForGroup).append(group); }

bool TakesElements(std::string_view condition) { return !condition.starts_with(kAfterId); }

bool IsReady(BufferSource& source, Key key, std::string_view condition) {
  if (condition.starts_with(kOfType)) {
    const std::optional<KeyInfo> info = source.Peek(key);
    return info && condition == HasElements(info->type);
  }
  Buffer buffer(source, /*max_bytes=*/0);
  const Stream stream(buffer, key);
  EntryId after;
  if (condition.starts_with(kAfterId) && condition.size() == 1 + sizeof after) {
    after = IdAt(&condition[1]);
  } else if (const auto group = stream.FindGroup(condition.substr(condition.empty() ? 0 : 1))) {
    after = group->last_id;
  } else {
    return true;
  }
  return stream.EntriesAfter(after).count > 0 || buffer.lacks_page();
}

}  // namespace thermos
