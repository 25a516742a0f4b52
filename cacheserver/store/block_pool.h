// A server's memory for data: segments mapped from the system and cut into equal blocks.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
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

  // Gives back all but the first `count` blocks.
  void Truncate(size_t count);

 private:
  friend class BlockPool;

  Blocks(BlockPool* pool, std::span<char> run)
      : pool_(pool), data_(run.data()), size_(run.size()) {}

  BlockPool* pool_ = nullptr;
  char* data_ = nullptr;
  size_t size_ = 0;
};

// Freed blocks go back to the system, but for the few MiB that were freed last.
// Thread-safe. Must outlive its blocks.
class BlockPool {
 public:
  // `block_bytes` is a power of two from 128 bytes (the simulator) to 1 MiB.
  explicit BlockPool(size_t block_bytes);
  ~BlockPool();

  size_t block_bytes() const { return block_bytes_; }

  // `count` adjacent blocks with any contents. More than a segment holds get their own mapping.
  Blocks Allocate(size_t count);

  // Counts memory that is held for data outside blocks, such as index tables. Lock-free.
  void Account(ptrdiff_t bytes);

  // Allocated blocks plus what was accounted. Lock-free.
  size_t used_bytes() const { return used_bytes_.load(std::memory_order_relaxed); }
  // All blocks ever freed, which shows whether room is being made.
  size_t freed_bytes() const { return freed_bytes_.load(std::memory_order_relaxed); }

  // The packed size of the pinned objects in all of its stores. Lock-free.
  void AccountPinned(ptrdiff_t bytes) { pinned_bytes_ += static_cast<size_t>(bytes); }
  size_t pinned_bytes() const { return pinned_bytes_; }

  // The blocks that were freed last, which are still resident and are the next to be used.
  size_t spare_bytes() const;
  // Gives those back to the system too.
  void ReleaseSpares();

 private:
  friend class Blocks;
  class Segments;

  void Free(std::span<char> run);

  const size_t block_bytes_;
  std::atomic<size_t> used_bytes_ = 0;
  std::atomic<size_t> freed_bytes_ = 0;
  std::atomic<size_t> pinned_bytes_ = 0;
  const std::unique_ptr<Segments> segments_;
};

}  // namespace thermos
