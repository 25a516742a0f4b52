// How a tree is read. tree_changes.cc has how it changes.
#include "cacheserver/types/tree.h"

#include <algorithm>
#include <functional>
#include <numeric>
#include <ranges>

#include "common/base/saturating.h"

namespace thermos {
namespace {

constexpr size_t kPrefixBytes = sizeof(uint64_t);
// Some Redis clients keep cursors in doubles.
constexpr int kHashBits = 53;
// A leaf of large elements could make a reply of gigabytes, so a scan may stop within one.
constexpr size_t kMaxScannedBytes = kMiB;

const char* EndOf(std::string_view bytes) { return bytes.data() + bytes.size(); }

}  // namespace

std::string_view Element::LargeKey() const {
  const LargeReference reference = entry_.reference();
  return pages_->Read(reference.page).value_or(entry_.key).substr(0, reference.key_bytes);
}

std::string_view Element::LargeValue() const {
  const LargeReference reference = entry_.reference();
  if (reference.value_bytes == 0) return {};
  const std::string_view page = pages_->Read(reference.page).value_or("");
  return page.substr(page.size() - std::min(page.size(), reference.value_bytes));
}

bool Tree::Position::is_first() const {
  return offset == 0 &&
         std::ranges::all_of(path, [](const Level& level) { return level.child == 0; });
}

bool Tree::Position::is_last() const {
  return offset == leaf.bytes.size() && std::ranges::all_of(path, [](const Level& level) {
           return level.child + 1 == InnerNode(level.node.bytes).size();
         });
}

size_t Tree::size() const {
  if (size_) return *size_;
  const InnerNode node(root_);
  return size_.emplace(height_ == 0 ? CountEntries(root_) : node.ElementsBefore(node.size()));
}

uint64_t Tree::HashOf(std::string_view key) const {
  return Raw(pages_.buffer().paging().hasher()(key)) >> (64 - kHashBits);
}

uint64_t Tree::HashOf(const LeafEntry& entry) const {
  return entry.is_large ? entry.reference().hash : HashOf(entry.key);
}

// Asks for the pages beside a missing one. A transaction across partitions that pops again and
// again would otherwise fetch one leaf in each round. This way it fetches about twice as many each
// time.
void Tree::AskForNeighbors(InnerNode node, size_t child) const {
  const size_t reach = order_ == Order::kByHash ? 0 : pages_.buffer().changed_keys();
  const size_t end = std::min(child + reach + 1, node.size());
  for (size_t each = SaturatingSub(child, reach); each < end; ++each) pages_.Read(node.page(each));
}

bool Tree::Descend(Position& at, absl::FunctionRef<size_t(InnerNode, int height)> choose) const {
  at.leaf = {kRoot, root_};
  for (int height = height_; height > 0; --height) {
    const InnerNode node(at.leaf.bytes);
    const size_t child = choose(node, height);
    const std::optional<std::string_view> bytes = pages_.Read(node.page(child));
    if (!bytes) {
      AskForNeighbors(node, child);
      return false;
    }
    at.path.push_back({at.leaf, child});
    at.leaf = {node.page(child), *bytes};
  }
  return true;
}

bool Tree::SeekRank(size_t rank, Position& at) const {
  std::optional<size_t> in_leaf = size_;
  const auto choose = [&](InnerNode node, int /*height*/) {
    size_t child = 0;
    for (; child + 1 < node.size() && rank >= node.elements(child); ++child)
      rank -= node.elements(child);
    in_leaf = node.elements(child);
    return child;
  };
  if (!Descend(at, choose)) return false;
  const std::string_view leaf = at.leaf.bytes;
  const char* next = leaf.data();
  if (in_leaf && rank >= *in_leaf) {
    next = EndOf(leaf);
    at.earlier_entries = *in_leaf;
  }
  for (; at.earlier_entries < rank && next != EndOf(leaf); ++at.earlier_entries)
    LeafEntry::Read(next);
  at.offset = next - leaf.data();
  if (next != EndOf(leaf)) at.entry = LeafEntry::Read(next);
  return true;
}

int Tree::Compare(const LeafEntry& entry, std::string_view key) const {
  if (entry.has_whole_key()) return entry.key.compare(key);
  if (!key.starts_with(entry.key)) return entry.key.compare(key);
  return Element(pages_, entry).key().compare(key);
}

// Whether the key sorts before the separator. The two must have the same prefix.
bool Tree::IsBefore(std::string_view key, const Separator& separator, PageNumber child,
                    int height) const {
  const std::string_view suffix = key.substr(kPrefixBytes);
  if (!separator.is_cut || !suffix.starts_with(separator.suffix)) return suffix < separator.suffix;
  std::optional<std::string_view> node = pages_.Read(child);
  for (; node && height > 0; --height) node = pages_.Read(InnerNode(*node).page(0));
  if (!node) return false;
  const char* first = node->data();
  return Compare(LeafEntry::Read(first), key) > 0;
}

size_t Tree::ChooseByKey(InnerNode node, int height, std::string_view key) const {
  const uint64_t prefix = LoadBigEndian(&key.front());
  const size_t end = node.FirstAbove(prefix);
  if (end == 1 || node.prefix(end - 1) < prefix) return end - 1;
  const size_t first = prefix == 0 ? 1 : node.FirstAbove(prefix - 1);
  absl::InlinedVector<Separator, 8> tied(end - first);
  node.ReadSeparators(first, {tied.data(), tied.size()});
  const auto children = std::views::iota(first, end);
  const auto after = std::ranges::partition_point(children, [&](size_t child) {
    return !IsBefore(key, tied[child - first], node.page(child), height - 1);
  });
  return first + (after - children.begin()) - 1;
}

// Without such an element, the position is where it would go.
bool Tree::SeekKey(std::string_view key, Position& at) const {
  const bool by_hash = order_ == Order::kByHash;
  const uint64_t prefix = !by_hash ? LoadBigEndian(&key.front()) : height_ > 0 ? HashOf(key) : 0;
  const auto choose = [&](InnerNode node, int height) {
    return by_hash ? node.FirstAbove(prefix) - 1 : ChooseByKey(node, height, key);
  };
  if (!Descend(at, choose)) return false;
  const std::string_view leaf = at.leaf.bytes;
  const auto stop_at = [&](const char* start, const std::optional<LeafEntry>& entry) {
    at.offset = start - leaf.data();
    at.entry = entry;
    return true;
  };
  for (const char* next = leaf.data(); by_hash && next != EndOf(leaf);) {
    const char* const start = next;
    const LeafEntry entry = LeafEntry::Read(next);
    // Names that differ mostly do so at their ends.
    const bool may_match = entry.is_large ? entry.reference().hash == HashOf(key)
                                          : entry.key.size() == key.size() &&
                                                (key.empty() || entry.key.back() == key.back());
    if (may_match && Compare(entry, key) == 0) return stop_at(start, entry);
  }
  for (const char* next = leaf.data(); !by_hash && next != EndOf(leaf); ++at.earlier_entries) {
    const char* const start = next;
    const LeafEntry entry = LeafEntry::Read(next);
    if (LoadBigEndian(&entry.key.front()) < prefix) continue;
    const int order = Compare(entry, key);
    if (order >= 0) return stop_at(start, order == 0 ? std::optional(entry) : std::nullopt);
  }
  return stop_at(EndOf(leaf), std::nullopt);
}

std::optional<Element> Tree::Find(std::string_view key) const {
  Position at;
  if (!SeekKey(key, at) || !at.entry) return std::nullopt;
  return Element(pages_, *at.entry);
}

std::optional<Element> Tree::At(size_t rank) const {
  Position at;
  if (!SeekRank(rank, at) || !at.entry) return std::nullopt;
  return Element(pages_, *at.entry);
}

size_t Tree::RankOf(std::string_view key) const {
  Position at;
  has_guessed_rank_ |= !SeekKey(key, at);
  size_t rank = at.earlier_entries;
  for (const Level& level : at.path)
    rank += InnerNode(level.node.bytes).ElementsBefore(level.child);
  return rank;
}

void Tree::Visit(size_t first, size_t count, Visitor visit, Direction direction) const {
  if (count > 0 && !has_guessed_rank_)
    VisitNode(root_, height_, first, first + std::min(count, SIZE_MAX - first), visit, direction);
}

bool Tree::VisitNode(std::string_view node, int height, size_t first, size_t end, Visitor visit,
                     Direction direction) const {
  const bool forward = direction == Direction::kForward;
  if (!pages_.buffer().Spend(std::min(end - first, node.size() / Buffer::kWorkPerKey + 1) *
                             Buffer::kWorkPerKey))
    return false;
  if (height == 0) {
    const auto show = [&](const LeafEntry& entry) {
      const bool goes_on = visit(Element(pages_, entry));
      if (entry.is_large) pages_.Leave(entry.reference().page);
      return goes_on;
    };
    absl::InlinedVector<const char*, 64> passed;
    const char* next = node.data();
    for (size_t rank = 0; rank < end && next != EndOf(node); ++rank) {
      if (rank >= first && !forward) passed.push_back(next);
      const LeafEntry entry = LeafEntry::Read(next);
      if (rank >= first && forward && !show(entry)) return false;
    }
    return std::all_of(passed.rbegin(), passed.rend(),
                       [&](const char* start) { return show(LeafEntry::Read(start)); });
  }
  const InnerNode inner(node);
  size_t edge = forward ? 0 : inner.ElementsBefore(inner.size());
  for (size_t i = 0; i < inner.size() && (forward ? edge < end : edge > first); ++i) {
    const size_t child = forward ? i : inner.size() - 1 - i;
    const size_t start = forward ? edge : edge - inner.elements(child);
    edge = forward ? start + inner.elements(child) : start;
    if (start >= end || start + inner.elements(child) <= first) continue;
    const std::optional<std::string_view> below = pages_.Read(inner.page(child));
    if (below && !VisitNode(*below, height - 1, first - std::min(first, start), end - start, visit,
                            direction)) {
      return false;
    }
    // A page that was visited only in part is kept, since it may be wanted again at once, as by a
    // pop.
    if (start >= first && start + inner.elements(child) <= end) pages_.Leave(inner.page(child));
  }
  return true;
}

uint64_t Tree::Scan(uint64_t cursor, absl::FunctionRef<void(const Element&)> visit) const {
  uint64_t next_cursor = 0;
  uint64_t lowest = 0;
  Position at;
  const auto choose = [&](InnerNode node, int /*height*/) {
    const size_t above = node.FirstAbove(cursor);
    if (above < node.size()) next_cursor = node.prefix(above);
    if (above > 1) lowest = node.prefix(above - 1);
    return above - 1;
  };
  if (!Descend(at, choose) || !pages_.buffer().Spend(at.leaf.bytes.size())) return 0;
  absl::InlinedVector<LeafEntry, 64> entries;
  for (const char* next = at.leaf.bytes.data(); next != EndOf(at.leaf.bytes);) {
    const LeafEntry entry = LeafEntry::Read(next);
    if (lowest == cursor || HashOf(entry) >= cursor) entries.push_back(entry);
  }
  const auto bytes_of = [this](const LeafEntry& entry) {
    const Element element(pages_, entry);
    return element.key_bytes() + element.value_bytes();
  };
  const auto hash_of = [this](const LeafEntry& entry) { return HashOf(entry); };
  if (std::transform_reduce(entries.begin(), entries.end(), size_t{0}, std::plus(), bytes_of) >
      kMaxScannedBytes) {
    std::ranges::sort(entries, {}, hash_of);
  }
  for (size_t i = 0, bytes = 0; i < entries.size(); bytes += bytes_of(entries[i++])) {
    if (bytes > kMaxScannedBytes && hash_of(entries[i]) != hash_of(entries[i - 1])) {
      return hash_of(entries[i]);
    }
    visit(Element(pages_, entries[i]));
  }
  return next_cursor;
}

}  // namespace thermos
