#include "cacheserver/types/tree_node.h"

#include <algorithm>

namespace thermos {
namespace {

constexpr uint8_t kCutFlag = 0x80;
static_assert(Separator::kMaxSuffixBytes < kCutFlag);

}  // namespace

LargeReference LargeReference::Decode(std::string_view bytes) {
  const char* next = bytes.data();
  return {ReadVarint(next), ReadVarint(next), ReadVarint(next), LoadFixed<uint64_t>(next)};
}

std::string LargeReference::Encode() const {
  std::string bytes;
  for (const uint64_t number : {page, key_bytes, value_bytes}) AppendVarint(bytes, number);
  AppendFixed(bytes, hash);
  return bytes;
}

size_t CountEntries(std::string_view leaf) {
  size_t count = 0;
  for (const char* next = leaf.data(); next != leaf.data() + leaf.size(); ++count)
    LeafEntry::Read(next);
  return count;
}

std::string InnerNode::Encode(std::span<const Child> children) {
  std::string node;
  if (children.empty()) return node;
  node.reserve(SlotOffset(children.size()));
  AppendFixed(node, static_cast<uint16_t>(children.size()));
  for (const auto& [separator, page, elements] : children)
    AppendFixed(node, separator.prefix, page, elements);
  const auto has_suffix = [](const Child& child) {
    return !child.separator.suffix.empty() || child.separator.is_cut;
  };
  if (std::ranges::none_of(children, has_suffix)) return node;
  for (const Child& child : children) {
    const Separator& separator = child.separator;
    node.push_back(static_cast<char>(separator.suffix.size() | (separator.is_cut ? kCutFlag : 0)));
    node.append(separator.suffix);
  }
  return node;
}

size_t InnerNode::FirstAbove(uint64_t wanted) const {
  size_t last_not_above = 0;
  for (size_t count = size(); count > 1; count -= count / 2) {
    if (prefix(last_not_above + count / 2) <= wanted) last_not_above += count / 2;
  }
  return last_not_above + 1;
}

void InnerNode::ReadSeparators(size_t first, std::span<Separator> out) const {
  for (size_t i = 0; i < out.size(); ++i) out[i] = {prefix(first + i)};
  std::string_view suffixes = bytes_.substr(SlotOffset(size()));
  for (size_t child = 0; child < first + out.size() && !suffixes.empty(); ++child) {
    const auto word = TakeFixed<uint8_t>(suffixes);
    const size_t length = word & ~kCutFlag;
    if (child >= first) {
      out[child - first].suffix = suffixes.substr(0, length);
      out[child - first].is_cut = (word & kCutFlag) != 0;
    }
    suffixes.remove_prefix(length);
  }
}

std::vector<Child> InnerNode::Children() const {
  std::vector<Separator> separators(size());
  ReadSeparators(0, separators);
  std::vector<Child> children;
  children.reserve(size() + 1);
  for (size_t i = 0; i < size(); ++i) children.push_back({separators[i], page(i), elements(i)});
  return children;
}

}  // namespace thermos
