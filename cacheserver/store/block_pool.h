// A server's memory for data: segments mapped from the system and cut into equal blocks.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "common/base/limits.h"

namespace thermos {

inline constexpr size_t kSegmentBytes = 8 * kMiB;

class BlockPool;

// Owns one or more adjacent blocks, and gives them back to their pool.
class Blocks {
 public:
  Blocks() = default;
  Blocks(Blocks&& other) noexcept;
  Blocks& operator=(Blocks&& other) noexcept;
  ~Blocks();

  char* data() const { return data_; }
  size_t size() const { return size_; }
  std::span<char> span() const { return {data_, size_}; }
  std::string_view view() const { return {data_, size_}; }

 private:
  friend class BlockPool;

  BlockPool* pool_ = nullptr;
  char* data_ = nullptr;
  size_t size_ = 0;
};

// Thread-safe. Must outlive its blocks.
class BlockPool {
 public:
  // `block_bytes` is a power of two from 128 bytes (the simulator) to 1 MiB.
  explicit BlockPool(size_t block_bytes);
  ~BlockPool();

  size_t block_bytes() const;

  // `count` adjacent blocks with any contents. More than a segment holds get their own mapping.
  Blocks Allocate(size_t count);

  // Counts memory that is held for data outside blocks, such as index tables. Lock-free.
  void Account(ptrdiff_t bytes);

  // Allocated blocks plus what was accounted. Lock-free.
  size_t used_bytes() const;
};

}  // namespace thermos
