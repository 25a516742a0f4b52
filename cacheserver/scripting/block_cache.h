// malloc and free for Lua, which makes a few small objects in each run and frees them by thousands.
#pragma once

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>
#include <new>
#include <utility>

namespace thermos::scripting {

// It keeps some freed blocks by size, since malloc's own cache holds only a handful of each.
class BlockCache {
 public:
  BlockCache() = default;
  BlockCache(const BlockCache&) = delete;
  BlockCache& operator=(const BlockCache&) = delete;
  ~BlockCache() {
    for (Link* first : free_) {
      while (first != nullptr) std::free(std::exchange(first, first->next));
    }
  }

  // Allocates, resizes or frees a block, with the contract of lua_Alloc.
  void* Resize(void* block, size_t old_bytes, size_t new_bytes) {
    if (old_bytes > kLargestBytes && new_bytes > kLargestBytes)
      return std::realloc(block, new_bytes);
    void* const result = new_bytes == 0 ? nullptr : Take(new_bytes);
    if (block == nullptr || (result == nullptr && new_bytes > 0)) return result;
    if (result != nullptr) std::memcpy(result, block, std::min(old_bytes, new_bytes));
    Return(block, old_bytes);
    return result;
  }

 private:
  struct Link {
    Link* next;
  };

  static constexpr size_t kLargestBytes = 120;
#ifdef __SANITIZE_ADDRESS__
  static constexpr size_t kMaxBlocks = 0;  // A kept block would hide its use after it was freed.
#else
  static constexpr size_t kMaxBlocks = 4096;
#endif

  // The classes are malloc's: 24 bytes, 40, 56 and so on.
  static constexpr size_t ClassOf(size_t bytes) { return (std::max<size_t>(bytes, 24) + 7) / 16; }

  void* Take(size_t bytes) {
    if (bytes > kLargestBytes) return std::malloc(bytes);
    Link*& first = free_[ClassOf(bytes)];
    if (first == nullptr) return std::malloc(16 * ClassOf(bytes) + 8);
    --blocks_;
    return std::exchange(first, first->next);
  }

  void Return(void* block, size_t bytes) {
    if (bytes > kLargestBytes || blocks_ == kMaxBlocks) return std::free(block);
    ++blocks_;
    Link*& first = free_[ClassOf(bytes)];
    first = new (block) Link{first};
  }

  std::array<Link*, (kLargestBytes + 7) / 16 + 1> free_{};
  size_t blocks_ = 0;
};

}  // namespace thermos::scripting
