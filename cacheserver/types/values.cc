#include "cacheserver/types/values.h"

#include <string>

#include "cacheserver/types/page_walk.h"

namespace thermos {
namespace {

// Stores the object under `to`. Its pages are stored again if they get a new id or another pin.
void StoreUnder(Buffer& buffer, const Object& object, Key to, bool pinned, bool needs_new_id) {
  std::string value;
  Object stored = object;
  stored.key = to.name;
  stored.space = to.space;
  stored.pinned = pinned;
  if (object.is_head && (needs_new_id || pinned != object.pinned)) {
    const Head head = Head::Of(object);
    if (pinned && head.page_bytes > kMaxValueBytes) return buffer.Refuse(Buffer::Excess::kPinned);
    // No page stays less than a sixteenth full for long, so such a collection would pass the
    // buffer's limit. It is refused before its pages are read.
    if (head.page_bytes / 16 > buffer.max_bytes()) return buffer.Refuse(Buffer::Excess::kBytes);
    const CollectionId id = needs_new_id ? buffer.paging().NewId(to) : head.id;
    const auto find = [&buffer](Key page) { return buffer.Find(page); };
    WalkPages(object, find, [&](Object page) {
      const std::string name = std::string(id.data(), id.size()).append(page.key.substr(id.size()));
      page.key = name;
      page.pinned = pinned;
      buffer.PutExactly(page);
      return buffer.excess() == Buffer::Excess::kNone;
    });
    stored.value = value.assign(id.data(), id.size()).append(object.value.substr(id.size()));
  }
  buffer.PutExactly(stored);
}

}  // namespace

void CopyValue(Buffer& buffer, const Object& object, Key to) {
  StoreUnder(buffer, object, to, buffer.IsPinned(to), /*needs_new_id=*/true);
}

void MoveValue(Buffer& buffer, const Object& object, Key to) {
  StoreUnder(buffer, object, to, buffer.IsPinned(to) || object.pinned,
             /*needs_new_id=*/!buffer.paging().AreInOnePartition(object.id(), to));
  buffer.Erase(object.id());
}

void SetPin(Buffer& buffer, const Object& object, bool pinned) {
  if (pinned != object.pinned)
    StoreUnder(buffer, object, object.id(), pinned, /*needs_new_id=*/false);
}

}  // namespace thermos
