#include "cacheserver/types/collection_layout.h"

namespace thermos {
namespace {

constexpr size_t kMostHeaderBytes = Head::kBytes + 2 * sizeof(uint64_t) + 2 + sizeof(uint16_t);

bool HasSecondTree(ObjectType type, bool is_head) {
  return type == ObjectType::kStream || (type == ObjectType::kSortedSet && is_head);
}

}  // namespace

CollectionLayout CollectionLayout::Of(const Object& object) {
  CollectionLayout layout;
  std::string_view rest = object.value;
  if (object.is_head) {
    layout.totals = {Head::Take(rest), TakeFixed<uint64_t>(rest), TakeFixed<PageNumber>(rest)};
    for (TreeRoot& root : layout.roots) root.height = TakeFixed<uint8_t>(rest);
  }
  if (HasSecondTree(object.type, object.is_head)) {
    const auto length = TakeFixed<uint16_t>(rest);
    layout.roots[1].node = rest.substr(0, length);
    rest.remove_prefix(length);
  }
  if (object.type == ObjectType::kStream) {
    layout.trailer = rest.substr(rest.size() - kStreamTrailerBytes);
    rest.remove_suffix(kStreamTrailerBytes);
  }
  layout.roots[0].node = rest;
  return layout;
}

std::string_view CollectionLayout::Encode(ObjectType type, std::string& scratch) const {
  const bool has_second_tree = HasSecondTree(type, is_head());
  if (!is_head() && !has_second_tree) return roots[0].node;
  scratch.reserve(kMostHeaderBytes + roots[0].node.size() + roots[1].node.size() + trailer.size());
  if (is_head()) {
    totals.head.AppendTo(scratch);
    AppendFixed(scratch, totals.pages, totals.next_page, static_cast<uint8_t>(roots[0].height),
                static_cast<uint8_t>(roots[1].height));
  }
  if (has_second_tree) {
    AppendFixed(scratch, static_cast<uint16_t>(roots[1].node.size()));
    scratch.append(roots[1].node);
  }
  return scratch.append(roots[0].node).append(trailer);
}

}  // namespace thermos
