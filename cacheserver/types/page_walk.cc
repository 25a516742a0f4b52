#include "cacheserver/types/page_walk.h"

#include <cmath>

#include "cacheserver/types/collection_layout.h"
#include "cacheserver/types/strings.h"
#include "cacheserver/types/tree_node.h"

namespace thermos {
namespace {

struct PageWalk {
  static constexpr int kHeightOfBytes = -1;

  bool Page(PageNumber number, int height) const {
    const std::optional<Object> page = find(PageName(id, number).key());
    return !page || (Below(page->value, height) && visit(*page));
  }

  bool Below(std::string_view node, int height) const {
    for (const char* next = node.data(); height == 0 && next != node.data() + node.size();) {
      const LeafEntry entry = LeafEntry::Read(next);
      if (entry.is_large && !Page(entry.reference().page, kHeightOfBytes)) return false;
    }
    const InnerNode inner(node);
    for (size_t child = 0; height > 0 && child < inner.size(); ++child) {
      if (!Page(inner.page(child), height - 1)) return false;
    }
    return true;
  }

  CollectionId id;
  ObjectFinder find;
  absl::FunctionRef<bool(const Object&)> visit;
};

}  // namespace

bool WalkPages(const Object& head, ObjectFinder find,
               absl::FunctionRef<bool(const Object&)> visit) {
  const PageWalk walk{Head::Of(head).id, find, visit};
  if (head.type == ObjectType::kString) {
    const size_t pages = StringHead::Of(head).pages();
    for (PageNumber number = 0; number < pages; ++number) {
      if (!walk.Page(number, PageWalk::kHeightOfBytes)) return false;
    }
    return true;
  }
  const auto [first, second] = CollectionLayout::Of(head).roots;
  return walk.Below(first.node, first.height) && walk.Below(second.node, second.height);
}

size_t EstimateRawSize(const Object& object, const Paging& paging, ObjectFinder find,
                       ObjectReleaser release) {
  if (!object.is_head) return RawSize(object);
  size_t pages = 0;
  size_t raw_bytes = 0;
  size_t counted_bytes = 0;  // As Head::page_bytes counts them.
  WalkPages(object, find, [&](const Object& page) {
    raw_bytes += RawSize(page);
    counted_bytes += page.type == ObjectType::kNode ? paging.page_bytes() : RawValueBytes(page);
    release(page.id());
    return ++pages < KeyUse::kSampledPages;
  });
  const double fill = counted_bytes == 0 ? 1 : static_cast<double>(raw_bytes) / counted_bytes;
  return RawSize(object) + std::llround(fill * PageBytesOf(object));
}

bool HasAllPages(const Object& head, ObjectFinder find, ObjectReleaser release) {
  bool has_all = true;
  const auto note = [&](Key key) {
    const std::optional<Object> page = find(key);
    has_all &= page && page->expires_at == kNeverExpires;
    return has_all ? page : std::nullopt;
  };
  WalkPages(head, note, [&](const Object& page) {
    release(page.id());
    return has_all;
  });
  return has_all;
}

}  // namespace thermos
