// The counted B+tree that holds the elements of every collection.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "absl/container/inlined_vector.h"
#include "absl/functional/function_ref.h"
#include "cacheserver/types/page_set.h"
#include "cacheserver/types/tree_node.h"

namespace thermos {

// A key and a value in a tree. It is valid until that tree changes. A large element's page is read
// only when its bytes are asked for. If the step lacks that page, the value is empty and the key is
// cut short.
class Element {
 public:
  Element(const PageSet& pages, LeafEntry entry) : pages_(&pages), entry_(entry) {}

  std::string_view key() const { return entry_.has_whole_key() ? entry_.key : LargeKey(); }
  std::string_view value() const { return entry_.is_large ? LargeValue() : entry_.value; }
  size_t key_bytes() const {
    return entry_.is_large ? entry_.reference().key_bytes : entry_.key.size();
  }
  size_t value_bytes() const {
    return entry_.is_large ? entry_.reference().value_bytes : entry_.value.size();
  }
  // All of the key, or at least its first 16 bytes.
  std::string_view key_start() const { return entry_.key; }

 private:
  std::string_view LargeKey() const;
  std::string_view LargeValue() const;

  const PageSet* pages_;
  LeafEntry entry_;
};

// Its root lies in the collection's object, and is a leaf while the elements fit in half a page.
// Finding, adding or removing an element reads one page of each level. If the step lacks a page,
// the tree behaves as if the elements below that were not there, and could not be added.
class Tree {
 public:
  enum class Order {
    kByPosition,  // Elements have no keys.
    kByHash,      // Within a leaf they stay in the order of their arrival.
    kByKey        // Keys compare as bytes, and must have at least eight.
  };
  enum class Direction { kForward, kBackward };
  // Returns whether to go on. It must not change this tree.
  using Visitor = absl::FunctionRef<bool(const Element&)>;

  Tree(PageSet& pages, Order order, TreeRoot root)
      : pages_(pages), order_(order), root_(root.node), height_(root.height) {}
  Tree(const Tree&) = delete;
  Tree& operator=(const Tree&) = delete;

  TreeRoot root() const { return {root_, height_}; }
  bool changed() const { return changed_; }
  bool empty() const { return root_.empty(); }
  size_t size() const;

  // These go by rank, and work for every Order. Ranks past the end are ignored.
  std::optional<Element> At(size_t rank) const;
  void Visit(size_t first, size_t count, Visitor visit,
             Direction direction = Direction::kForward) const;
  void VisitAll(Visitor visit) const { Visit(0, SIZE_MAX, visit); }
  void EraseRange(size_t first, size_t count);

  // For kByPosition. Insert also takes the rank after the last.
  void Insert(size_t rank, std::string_view value);
  void Replace(size_t rank, std::string_view value);

  // For the other two orders. Put and Add return whether the key is new. Add replaces nothing.
  std::optional<Element> Find(std::string_view key) const;
  bool Put(std::string_view key, std::string_view value) { return Store(key, value, true); }
  bool Add(std::string_view key, std::string_view value) { return Store(key, value, false); }
  bool Erase(std::string_view key);

  // For kByKey: returns how many keys are less than `key`. If the step lacks a page on the way, the
  // rank is wrong. Visit then does nothing from that point on, since a wrong range could ask for
  // every page there is.
  size_t RankOf(std::string_view key) const;

  // For kByHash. Visits up to a leaf's worth of the elements whose hashes are at least `cursor`,
  // and returns the next cursor: 0 after the last, and below 2^53.
  uint64_t Scan(uint64_t cursor, absl::FunctionRef<void(const Element&)> visit) const;

 private:
  static constexpr PageNumber kRoot = 0;
  struct Node {
    PageNumber page = kRoot;
    std::string_view bytes;
  };
  struct Level {
    Node node;
    size_t child = 0;
  };
  // A place in a leaf, and the way there.
  struct Position {
    absl::InlinedVector<Level, 4> path;
    Node leaf;
    size_t offset = 0;
    size_t earlier_entries = 0;      // In the leaf. Not counted for kByHash.
    std::optional<LeafEntry> entry;  // Set if an element lies at the position.
    bool is_first() const;
    bool is_last() const;
  };
  // Whether an element was added at an end of the tree, where more are likely to follow.
  enum class Edge { kNone, kFirst, kLast };
  struct Halves;

  // tree.cc. The seeks return false if the step lacks a page.
  uint64_t HashOf(std::string_view key) const;
  uint64_t HashOf(const LeafEntry& entry) const;
  bool Descend(Position& at, absl::FunctionRef<size_t(InnerNode, int height)> choose) const;
  void AskForNeighbors(InnerNode node, size_t child) const;
  bool SeekRank(size_t rank, Position& at) const;
  bool SeekKey(std::string_view key, Position& at) const;
  size_t ChooseByKey(InnerNode node, int height, std::string_view key) const;
  bool IsBefore(std::string_view key, const Separator& separator, PageNumber child,
                int height) const;
  // Negative if the entry's key is the lesser.
  int Compare(const LeafEntry& entry, std::string_view key) const;
  bool VisitNode(std::string_view node, int height, size_t first, size_t end, Visitor visit,
                 Direction direction) const;

  // tree_changes.cc
  bool Store(std::string_view key, std::string_view value, bool replaces);
  // Writes an element at the position, and replaces the entry there if there is one.
  void Write(Position& at, std::string_view key, std::string_view value);
  void EraseEntries(Position& at, size_t count);
  void DropLarge(const LeafEntry& entry);
  Node Splice(Node node, size_t offset, size_t length, std::string_view bytes);
  Node Rewrite(Node node, std::string_view bytes) {
    return Splice(node, 0, node.bytes.size(), bytes);
  }
  void Edit(Position& at, size_t length, std::string_view entries, int64_t added);
  // Each returns false if it has left the parent as it was.
  bool Split(Level& parent, Node node, int height, Edge edge);
  bool Merge(Level& parent, Node node, int height);
  std::optional<Halves> HalveLeaf(std::string_view leaf, Edge edge) const;
  std::optional<Halves> HalveByHash(std::string_view leaf) const;
  void GrowRoot();
  void ShrinkRoot();

  PageSet& pages_;
  const Order order_;
  std::string_view root_;
  std::string own_root_;  // What `root_` views once it has changed.
  int height_;
  bool changed_ = false;
  mutable std::optional<size_t> size_;
  mutable bool has_guessed_rank_ = false;
};

}  // namespace thermos
