#include "cacheserver/types/integrity.h"

#include <algorithm>

#include "cacheserver/types/page_walk.h"
#include "cacheserver/types/sorted_set.h"
#include "cacheserver/types/strings.h"

namespace thermos {
namespace {

// Returns nothing if a node's count for a child is wrong. Every page must exist.
std::optional<size_t> CountElements(TreeRoot root, const CollectionId& id, ObjectFinder find,
                                    ObjectReleaser release) {
  if (root.height == 0) return CountEntries(root.node);
  const InnerNode inner(root.node);
  for (size_t child = 0; child < inner.size(); ++child) {
    const Object below = find(PageName(id, inner.page(child)).key()).value();
    if (CountElements({below.value, root.height - 1}, id, find, release) != inner.elements(child))
      return std::nullopt;
    release(below.id());
  }
  return inner.ElementsBefore(inner.size());
}

}  // namespace

bool IsWhole(const Object& head, const Paging& paging, ObjectFinder find, ObjectReleaser release) {
  if (!HasAllPages(head, find, release)) return false;
  size_t pages = 0;
  size_t bytes = 0;
  WalkPages(head, find, [&](const Object& page) {
    ++pages;
    bytes += page.value.size();
    release(page.id());
    return true;
  });
  if (head.type == ObjectType::kString) return bytes == StringLength(head);

  const CollectionLayout layout = CollectionLayout::Of(head);
  const auto counts_agree = [&](TreeRoot root) {
    return CountElements(root, layout.totals.head.id, find, release).has_value();
  };
  if (pages != layout.totals.pages || !std::ranges::all_of(layout.roots, counts_agree))
    return false;
  if (head.type != ObjectType::kSortedSet) return true;
  FinderSource source(paging, /*now=*/0, find, release);
  Buffer buffer;
  buffer.Begin(source, /*max_bytes=*/0, /*max_work_bytes=*/SIZE_MAX);
  return SortedSet(buffer, head).TreesAgree();
}

}  // namespace thermos
