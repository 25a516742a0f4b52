// How a tree changes. No page is padded, so a half-empty one wastes nothing but its name. Nodes are
// therefore merged when that is cheap, and never rebalanced.

#include <algorithm>
#include <numeric>
#include <vector>

#include "absl/container/fixed_array.h"
#include "cacheserver/types/tree.h"

namespace thermos {
namespace {

// An inner node is split only if each half gets two children.
constexpr size_t kFewestChildrenToSplit = 4;

// How many bytes of its key a large element's entry holds, which is also the most that a separator
// holds. It is never less than the id of a stream's entry.
size_t KeyStartBytes(size_t page_bytes) {
  return std::clamp<size_t>(page_bytes / 16, 16, sizeof(uint64_t) + Separator::kMaxSuffixBytes);
}

// Returns the shortest separator between two neighbours. It is marked as cut if their entries do
// not show where the keys differ.
Separator SeparatorBetween(const LeafEntry& left, const LeafEntry& right, size_t max_bytes) {
  const size_t common = std::ranges::mismatch(left.key, right.key).in1 - left.key.begin();
  const bool tells = common < std::min(right.key.size(), max_bytes) &&
                     (common < left.key.size() || left.has_whole_key());
  const size_t length =
      std::max(tells ? common + 1 : std::min(common, max_bytes), sizeof(uint64_t));
  return {LoadBigEndian(&right.key.front()), right.key.substr(0, length).substr(sizeof(uint64_t)),
          !tells};
}

uint32_t ElementsOf(std::span<const Child> children) {
  return std::transform_reduce(children.begin(), children.end(), uint32_t{0}, std::plus(),
                               std::mem_fn(&Child::elements));
}

}  // namespace

struct Tree::Halves {
  std::string left;
  std::string right;
  uint32_t left_elements = 0;
  Separator separator;  // It views the node that was halved.
};

void Tree::Insert(size_t rank, std::string_view value) {
  Position at;
  if (!SeekRank(rank, at)) return;
  at.entry.reset();
  Write(at, {}, value);
}

void Tree::Replace(size_t rank, std::string_view value) {
  if (Position at; SeekRank(rank, at) && at.entry) Write(at, {}, value);
}

bool Tree::Store(std::string_view key, std::string_view value, bool replaces) {
  Position at;
  if (!SeekKey(key, at)) return false;
  const bool is_new = !at.entry;
  if (is_new || replaces) Write(at, key, value);
  return is_new;
}

bool Tree::Erase(std::string_view key) {
  Position at;
  if (!SeekKey(key, at) || !at.entry) return false;
  EraseEntries(at, 1);
  return true;
}

void Tree::EraseRange(size_t first, size_t count) {
  // Visiting the range first makes a step across partitions fetch all of its leaves at once.
  if (count > 1 && height_ > 0)
    Visit(first, count, [](const Element& /*element*/) { return true; });
  while (count > 0) {
    Position at;
    const size_t before = size();
    if (!SeekRank(first, at) || !at.entry) return;
    EraseEntries(at, count);
    count -= before - size();
    if (pages_.buffer().must_be_discarded()) return;
  }
}

void Tree::Write(Position& at, std::string_view key, std::string_view value) {
  Buffer& buffer = pages_.buffer();
  if (key.size() + value.size() > kMaxValueBytes)
    return buffer.Refuse(Buffer::Excess::kElementBytes);
  if (height_ > 0 && !at.entry && size() >= kMaxElements)
    return buffer.Refuse(Buffer::Excess::kElements);
  LeafEntry entry{key, value};
  std::string reference;
  if (entry.EncodedBytes() > pages_.page_bytes() / 2) {
    entry.key = key.substr(0, KeyStartBytes(pages_.page_bytes()));
    const PageNumber page = entry.key.size() == key.size()
                                ? pages_.AddLarge(value)
                                : pages_.AddLarge(std::string(key).append(value));
    reference = LargeReference{page, key.size(), value.size(), HashOf(key)}.Encode();
    entry = {entry.key, reference, /*is_large=*/true};
  }
  absl::FixedArray<char, Paging::kPageBytes / 2> encoded(entry.EncodedBytes());
  entry.Encode(encoded.data());
  if (at.entry) DropLarge(*at.entry);
  Edit(at, at.entry ? at.entry->EncodedBytes() : 0, {encoded.data(), encoded.size()},
       at.entry ? 0 : 1);
}

// Erases up to `count` entries, but stops at the end of the leaf.
void Tree::EraseEntries(Position& at, size_t count) {
  const std::string_view rest = at.leaf.bytes.substr(at.offset);
  const char* next = rest.data();
  int64_t erased = 0;
  for (; count > 0 && next != rest.data() + rest.size(); --count, ++erased)
    DropLarge(LeafEntry::Read(next));
  Edit(at, next - rest.data(), {}, -erased);
}

void Tree::DropLarge(const LeafEntry& entry) {
  if (!entry.is_large) return;
  const LargeReference reference = entry.reference();
  pages_.RemoveLarge(reference.page,
                     reference.value_bytes + (entry.has_whole_key() ? 0 : reference.key_bytes));
}

Tree::Node Tree::Splice(Node node, size_t offset, size_t length, std::string_view bytes) {
  if (node.page != kRoot)
    return {node.page, pages_.SpliceNode(node.page, node.bytes, offset, length, bytes)};
  if (root_.data() == own_root_.data()) {
    own_root_.replace(offset, length, bytes);
  } else {
    own_root_.reserve(root_.size() - length + bytes.size());
    own_root_.assign(root_.substr(0, offset)).append(bytes).append(root_.substr(offset + length));
  }
  return {kRoot, root_ = own_root_};
}

void Tree::Edit(Position& at, size_t length, std::string_view entries, int64_t added) {
  const Edge edge = added <= 0      ? Edge::kNone
                    : at.is_last()  ? Edge::kLast
                    : at.is_first() ? Edge::kFirst
                                    : Edge::kNone;
  const bool shrinks = entries.size() < length;
  changed_ = true;
  if (size_) *size_ += added;
  Node node = Splice(at.leaf, at.offset, length, entries);
  for (Level& level : at.path) {
    if (added == 0) break;
    const auto elements =
        static_cast<uint32_t>(InnerNode(level.node.bytes).elements(level.child) + added);
    level.node = Splice(level.node, InnerNode::ElementsOffset(level.child), sizeof elements,
                        {reinterpret_cast<const char*>(&elements), sizeof elements});
  }
  for (int height = 0; !at.path.empty(); ++height, at.path.pop_back()) {
    Level& parent = at.path.back();
    if (!(shrinks ? Merge(parent, node, height) : Split(parent, node, height, edge))) break;
    node = parent.node;
  }
  shrinks ? ShrinkRoot() : GrowRoot();
}

bool Tree::Split(Level& parent, Node node, int height, Edge edge) {
  if (node.bytes.size() <= pages_.page_bytes()) return false;
  std::optional<Halves> halves;
  if (height == 0) {
    halves = order_ == Order::kByHash ? HalveByHash(node.bytes) : HalveLeaf(node.bytes, edge);
  } else if (InnerNode(node.bytes).size() >= kFewestChildrenToSplit) {
    const std::vector<Child> below = InnerNode(node.bytes).Children();
    const std::span left = std::span(below).first(below.size() / 2);
    const std::span right = std::span(below).subspan(left.size());
    halves = {InnerNode::Encode(left), InnerNode::Encode(right), ElementsOf(left),
              right.front().separator};
  }
  if (!halves) return false;

  // The old page keeps the larger half, so that less is logged.
  const bool keeps_left = halves->left.size() >= halves->right.size();
  const PageNumber added = pages_.AddNode(keeps_left ? halves->right : halves->left);
  std::vector<Child> children = InnerNode(parent.node.bytes).Children();
  Child& left = children[parent.child];
  const Child right{halves->separator, keeps_left ? added : node.page,
                    left.elements - halves->left_elements};
  left = {left.separator, keeps_left ? node.page : added, halves->left_elements};
  children.insert(children.begin() + static_cast<ptrdiff_t>(parent.child) + 1, right);
  parent.node = Rewrite(parent.node, InnerNode::Encode(children));
  Rewrite(node, keeps_left ? halves->left : halves->right);
  return true;
}

// At an end of the tree the new element gets a leaf to itself. So appending leaves full pages
// behind, which will not change again.
std::optional<Tree::Halves> Tree::HalveLeaf(std::string_view leaf, Edge edge) const {
  const size_t wanted = edge == Edge::kFirst  ? 0
                        : edge == Edge::kLast ? leaf.size()
                                              : leaf.size() / 2;
  const char* const end = leaf.data() + leaf.size();
  const char* next = leaf.data();
  LeafEntry left = LeafEntry::Read(next);
  for (uint32_t elements = 1; next != end; ++elements) {
    const size_t offset = next - leaf.data();
    const LeafEntry right = LeafEntry::Read(next);
    if (offset + right.EncodedBytes() / 2 >= wanted || next == end) {
      return Halves{std::string(leaf.substr(0, offset)), std::string(leaf.substr(offset)), elements,
                    order_ == Order::kByKey
                        ? SeparatorBetween(left, right, KeyStartBytes(pages_.page_bytes()))
                        : Separator()};
    }
    left = right;
  }
  return std::nullopt;
}

std::optional<Tree::Halves> Tree::HalveByHash(std::string_view leaf) const {
  struct Hashed {
    uint64_t hash;
    std::string_view entry;
  };
  std::vector<Hashed> entries;
  for (const char* next = leaf.data(); next != leaf.data() + leaf.size();) {
    const char* const start = next;
    const uint64_t hash = HashOf(LeafEntry::Read(next));
    entries.push_back({hash, {start, next}});
  }
  std::vector<Hashed> sorted = entries;
  std::ranges::sort(sorted, {}, &Hashed::hash);
  size_t middle = 1;
  for (size_t bytes = sorted.front().entry.size();
       middle + 1 < sorted.size() && bytes + sorted[middle].entry.size() / 2 < leaf.size() / 2;
       ++middle) {
    bytes += sorted[middle].entry.size();
  }
  if (middle == sorted.size() || sorted[middle].hash == sorted.front().hash) return std::nullopt;
  Halves halves{.separator = {sorted[middle].hash}};
  for (const auto& [hash, entry] : entries) {
    const bool is_left = hash < halves.separator.prefix;
    (is_left ? halves.left : halves.right).append(entry);
    halves.left_elements += is_left ? 1 : 0;
  }
  return halves;
}

bool Tree::Merge(Level& parent, Node node, int height) {
  const InnerNode siblings(parent.node.bytes);
  const size_t most_bytes = pages_.page_bytes() * 3 / 4;
  size_t gone = parent.child;
  std::vector<Child> children;
  if (node.bytes.empty()) {
    children = siblings.Children();
  } else {
    if (node.bytes.size() > pages_.page_bytes() / 4 || siblings.size() == 1) return false;
    const size_t other = parent.child == 0 ? 1 : parent.child - 1;
    // Estimates the merged size from the counts. The end of a queue shrinks beside a full page, and
    // this saves reading that page each time.
    const size_t own = siblings.elements(parent.child);
    if (node.bytes.size() * (own + siblings.elements(other)) > most_bytes * own) return false;
    const std::optional<std::string_view> read = pages_.Read(siblings.page(other));
    if (!read || node.bytes.size() + read->size() > most_bytes) return false;

    children = siblings.Children();
    gone = std::max(parent.child, other);
    const Node left = gone == other ? node : Node{siblings.page(other), *read};
    const std::string_view right = gone == other ? *read : node.bytes;
    if (height == 0) {
      Splice(left, left.bytes.size(), 0, right);
    } else {
      std::vector<Child> below = InnerNode(left.bytes).Children();
      const size_t first_moved = below.size();
      std::ranges::copy(InnerNode(right).Children(), std::back_inserter(below));
      below[first_moved].separator = children[gone].separator;
      Rewrite(left, InnerNode::Encode(below));
    }
    children[gone - 1].elements += children[gone].elements;
  }
  pages_.RemoveNode(children[gone].page);
  children.erase(children.begin() + static_cast<ptrdiff_t>(gone));
  parent.node = Rewrite(parent.node, InnerNode::Encode(children));
  return true;
}

void Tree::GrowRoot() {
  if (root_.size() <= pages_.page_bytes() / 2) return;
  if (height_ > 0 && InnerNode(root_).size() < kFewestChildrenToSplit) return;
  const Child only{.page = pages_.AddNode(root_), .elements = static_cast<uint32_t>(size())};
  Rewrite({kRoot, root_}, InnerNode::Encode({&only, 1}));
  ++height_;
}

// An only child becomes the root when it is small enough that GrowRoot will not soon undo that.
void Tree::ShrinkRoot() {
  if (root_.empty()) height_ = 0;
  while (height_ > 0 && InnerNode(root_).size() == 1) {
    const PageNumber page = InnerNode(root_).page(0);
    const std::optional<std::string_view> child = pages_.Read(page);
    if (!child) return;
    const bool has_few_children =
        height_ > 1 && InnerNode(*child).size() < kFewestChildrenToSplit - 1;
    if (child->size() > pages_.page_bytes() * 3 / 8 && !has_few_children) return;
    Rewrite({kRoot, root_}, *child);
    pages_.RemoveNode(page);
    --height_;
  }
}

}  // namespace thermos
