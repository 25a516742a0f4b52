// The pages of one collection, as a step reads and changes them.
#pragma once

#include <optional>
#include <string_view>

#include "cacheserver/request/buffer.h"
#include "cacheserver/types/collection_layout.h"

namespace thermos {

class PageSet {
 public:
  // `pinned` may be unknown for a collection that has no pages yet.
  PageSet(Buffer& buffer, Key key, const PageTotals& totals, std::optional<bool> pinned)
      : buffer_(buffer), key_(key), totals_(totals), has_id_(totals.pages > 0), pinned_(pinned) {}

  Buffer& buffer() const { return buffer_; }
  size_t page_bytes() const { return buffer_.paging().page_bytes(); }
  const PageTotals& totals() const { return totals_; }
  bool pinned();

  // Returns nothing if the step lacks the page. This run of the step is then discarded, so the
  // caller need only keep from crashing. It should go on reading, so that all missing pages are
  // fetched together.
  std::optional<std::string_view> Read(PageNumber page) const;

  // Says that a visit is done with the page. A streaming buffer then releases it.
  void Leave(PageNumber page) const {
    if (buffer_.is_streaming()) buffer_.Release(PageName(totals_.head.id, page).key());
  }

  PageNumber AddNode(std::string_view node) { return Add(node, ObjectType::kNode, page_bytes()); }
  PageNumber AddLarge(std::string_view bytes) {
    return Add(bytes, ObjectType::kString, bytes.size());
  }
  // Replaces `length` bytes at `offset` of a node, as Buffer::Splice does, and returns the new
  // node.
  std::string_view SpliceNode(PageNumber page, std::string_view node, size_t offset, size_t length,
                              std::string_view bytes);
  void RemoveNode(PageNumber page) { Remove(page, page_bytes()); }
  void RemoveLarge(PageNumber page, size_t bytes) { Remove(page, bytes); }

 private:
  PageNumber Add(std::string_view bytes, ObjectType type, size_t counted_bytes);
  void Remove(PageNumber page, size_t counted_bytes);

  Buffer& buffer_;
  const Key key_;
  PageTotals totals_;
  bool has_id_;
  std::optional<bool> pinned_;
};

}  // namespace thermos
