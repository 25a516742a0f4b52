#include "cacheserver/types/page_set.h"

#include <utility>

#include "common/base/prefetch.h"
#include "common/base/saturating.h"

namespace thermos {

bool PageSet::pinned() { return pinned_ ? *pinned_ : pinned_.emplace(buffer_.IsPinned(key_)); }

std::optional<std::string_view> PageSet::Read(PageNumber page) const {
  const std::optional<Object> object = buffer_.Find(PageName(totals_.head.id, page).key());
  if (!object) return std::nullopt;
  // Without the prefetch, a search would wait for one cache line after another.
  Prefetch(std::to_address(object->value.begin()),
           std::min(object->value.size(), Paging::kPageBytes));
  return object->value;
}

PageNumber PageSet::Add(std::string_view bytes, ObjectType type, size_t counted_bytes) {
  if (!std::exchange(has_id_, true)) totals_.head.id = buffer_.paging().NewId(key_);
  const PageName name(totals_.head.id, totals_.next_page);
  buffer_.Put({name.key().name, bytes, kNeverExpires, type, pinned(), Space::kPages});
  ++totals_.pages;
  totals_.head.page_bytes += counted_bytes;
  return totals_.next_page++;
}

std::string_view PageSet::SpliceNode(PageNumber page, std::string_view node, size_t offset,
                                     size_t length, std::string_view bytes) {
  const PageName name(totals_.head.id, page);
  return buffer_.Splice(
      {name.key().name, node, kNeverExpires, ObjectType::kNode, pinned(), Space::kPages}, offset,
      length, bytes);
}

void PageSet::Remove(PageNumber page, size_t counted_bytes) {
  buffer_.ErasePage(PageName(totals_.head.id, page).key());
  --totals_.pages;
  totals_.head.page_bytes = SaturatingSub(totals_.head.page_bytes, counted_bytes);
}

}  // namespace thermos
