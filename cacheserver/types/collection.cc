#include "cacheserver/types/collection.h"

#include <algorithm>
#include <array>
#include <string>

#include "absl/strings/match.h"

namespace thermos {
namespace {

constexpr std::array<std::string_view, Raw(ObjectType::kNode)> kTypeNames = {
    "string", "hash", "list", "set", "zset", "stream"};

Tree::Order FirstOrderOf(ObjectType type) {
  if (type == ObjectType::kList) return Tree::Order::kByPosition;
  return type == ObjectType::kHash || type == ObjectType::kSet ? Tree::Order::kByHash
                                                               : Tree::Order::kByKey;
}

}  // namespace

std::string_view NameOf(ObjectType type) { return kTypeNames.at(Raw(type)); }

std::optional<ObjectType> TypeNamed(std::string_view name) {
  const auto found = std::ranges::find_if(kTypeNames, [name](std::string_view each) {
    return absl::EqualsIgnoreCase({name.data(), name.size()}, {each.data(), each.size()});
  });
  if (found == kTypeNames.end()) return std::nullopt;
  return static_cast<ObjectType>(found - kTypeNames.begin());
}

Collection::Collection(Buffer& buffer, Key key, ObjectType type,
                       const std::optional<Object>& object, bool replaces)
    : key_(key),
      type_(type),
      exists_(object && object->type == type),
      is_of_other_type_(object && !exists_),
      changed_(replaces),
      expires_at_(exists_ ? object->expires_at : kNeverExpires),
      stored_(exists_ ? CollectionLayout::Of(*object) : CollectionLayout()),
      pages_(buffer, key, stored_.totals, exists_ ? std::optional(object->pinned) : std::nullopt),
      first_(pages_, FirstOrderOf(type), stored_.roots[0]),
      second_(pages_, type == ObjectType::kStream ? Tree::Order::kByKey : Tree::Order::kByHash,
              stored_.roots[1]) {}

void Collection::set_expiry(UnixMillis expires_at) {
  changed_ |= std::exchange(expires_at_, expires_at) != expires_at;
}

// The head is stored with every change, even if its bytes stay the same, since watches and locks go
// by the head.
void Collection::Save(std::string_view trailer, bool trailer_changed) {
  if (!changed_ && !trailer_changed && !first_.changed() && !second_.changed()) return;
  if (first_.empty() && trailer.empty()) return Erase();
  const CollectionLayout layout{pages_.totals(), {first_.root(), second_.root()}, trailer};
  const size_t page_bytes = layout.totals.head.page_bytes;
  // A pinned collection may not outgrow one value, because unpinning rewrites every page in one
  // step.
  if (page_bytes > std::max(kMaxValueBytes, stored_.totals.head.page_bytes) && pages_.pinned()) {
    return buffer().Refuse(Buffer::Excess::kPinned);
  }
  std::string scratch;
  buffer().PutExactly({key_.name, layout.Encode(type_, scratch), expires_at_, type_,
                       pages_.pinned(), key_.space, layout.is_head()});
}

}  // namespace thermos
