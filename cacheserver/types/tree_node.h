// The two kinds of node of a collection's tree. They are stored on disks in this form.
//
//   leaf        entry...
//   entry       (2 * key length + is large):var  value length:var  key  value
//   reference   page:var  key length:var  value length:var  hash:u64
//
// A large element has a page of its own. Its entry has the start of its key, and a reference as its
// value. The page holds the key, unless the entry has all of it, and then the value.
//
//   inner node  count:u16  (prefix:u64 page:u64 elements:u32)...  [suffix]...
//   suffix      (is cut << 7 | length):u8  bytes
//
// The prefix and the suffix make the separator before a child. That of the first child means
// nothing. The suffixes are left out if all are empty.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "cacheserver/store/head.h"

namespace thermos {

struct LargeReference {
  static LargeReference Decode(std::string_view bytes);
  std::string Encode() const;

  PageNumber page = 0;
  size_t key_bytes = 0;
  size_t value_bytes = 0;
  uint64_t hash = 0;  // Of the whole key.
};

struct LeafEntry {
  // Reads the entry at `next`, and moves `next` past it.
  static LeafEntry Read(const char*& next) {
    const size_t key_word = ReadVarint(next);
    const size_t value_bytes = ReadVarint(next);
    const std::string_view key(next, key_word / 2);
    next += key.size() + value_bytes;
    return {key, {key.data() + key.size(), value_bytes}, key_word % 2 != 0};
  }

  size_t EncodedBytes() const {
    return VarintBytes(2 * key.size()) + VarintBytes(value.size()) + key.size() + value.size();
  }
  void Encode(char* out) const {
    out = WriteVarint(value.size(), WriteVarint(2 * key.size() + (is_large ? 1 : 0), out));
    value.copy(out + key.copy(out, key.size()), value.size());
  }

  // The entry must be large.
  LargeReference reference() const { return LargeReference::Decode(value); }
  bool has_whole_key() const { return !is_large || reference().key_bytes == key.size(); }

  std::string_view key;
  std::string_view value;
  bool is_large = false;
};

size_t CountEntries(std::string_view leaf);

// The boundary between two children. Every key after it is at least the separator, and every key
// before it is less. A separator that is cut is only a prefix of keys on both sides. A key with
// that prefix must be compared with the first key of the child after it.
struct Separator {
  static constexpr size_t kMaxSuffixBytes = 127;

  uint64_t prefix = 0;  // A hash, or the first eight bytes of a key.
  std::string_view suffix;
  bool is_cut = false;
};

struct Child {
  Separator separator;
  PageNumber page = 0;
  uint32_t elements = 0;
};

class InnerNode {
 public:
  static constexpr size_t kSlotBytes = 2 * sizeof(uint64_t) + sizeof(uint32_t);
  static constexpr size_t SlotOffset(size_t child) { return sizeof(uint16_t) + child * kSlotBytes; }
  static constexpr size_t ElementsOffset(size_t child) {
    return SlotOffset(child) + 2 * sizeof(uint64_t);
  }

  // Empty if there are no children.
  static std::string Encode(std::span<const Child> children);

  explicit InnerNode(std::string_view bytes) : bytes_(bytes) {}

  size_t size() const { return bytes_.empty() ? 0 : LoadFixed<uint16_t>(&bytes_.front()); }
  uint64_t prefix(size_t child) const { return LoadFixed<uint64_t>(&bytes_[SlotOffset(child)]); }
  PageNumber page(size_t child) const {
    return LoadFixed<PageNumber>(&bytes_[SlotOffset(child) + sizeof(uint64_t)]);
  }
  uint32_t elements(size_t child) const {
    return LoadFixed<uint32_t>(&bytes_[ElementsOffset(child)]);
  }
  size_t ElementsBefore(size_t child) const {
    size_t sum = 0;
    for (size_t i = 0; i < child; ++i) sum += elements(i);
    return sum;
  }

  // Returns the first child after child 0 whose prefix is greater than `wanted`, or else size().
  size_t FirstAbove(uint64_t wanted) const;
  // Fills `out` with the separators of the children from `first` on.
  void ReadSeparators(size_t first, std::span<Separator> out) const;
  // The children's separators view the node.
  std::vector<Child> Children() const;

 private:
  std::string_view bytes_;
};

}  // namespace thermos
