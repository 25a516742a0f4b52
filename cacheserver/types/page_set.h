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
  PageSet(Buffer& buffer, Key key, const PageAccount& account, std::optional<bool> pinned)
      : buffer_(buffer),
        key_(key),
        account_(account),
        has_id_(account.pages > 0),
        pinned_(pinned) {}

  Buffer& buffer() const { return buffer_; }
  size_t page_bytes() const { return buffer_.paging().page_bytes(); }
  const PageAccount& account() const { return account_; }
  bool pinned();

  // Nothing if the step lacks the page. Its outcome then counts for nothing, so the caller need
  // only stay sound, and should go on to ask for what else it can.
  std::optional<std::string_view> Read(PageNumber page) const;

  // For a page that a visit has left.
  void Leave(PageNumber page) const {
    if (buffer_.is_streaming()) buffer_.Release(PageName(account_.head.id, page).key());
  }

  PageNumber AddNode(std::string_view node) { return Add(node, ObjectType::kNode, page_bytes()); }
  PageNumber AddLarge(std::string_view bytes) {
    return Add(bytes, ObjectType::kString, bytes.size());
  }
  // As in Buffer.
  std::string_view SpliceNode(PageNumber page, std::string_view node, size_t offset, size_t length,
                              std::string_view bytes);
  void RemoveNode(PageNumber page) { Remove(page, page_bytes()); }
  void RemoveLarge(PageNumber page, size_t bytes) { Remove(page, bytes); }

 private:
  PageNumber Add(std::string_view bytes, ObjectType type, size_t counted_bytes);
  void Remove(PageNumber page, size_t counted_bytes);

  Buffer& buffer_;
  const Key key_;
  PageAccount account_;
  bool has_id_;
  std::optional<bool> pinned_;
};

}  // namespace thermos
