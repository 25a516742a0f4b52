#include "common/base/byte_buffer.h"

#include <glog/logging.h>

#include <cstring>

#include "common/base/limits.h"

namespace thermos {
namespace {

constexpr size_t kSmallestBytes = 256;

// Enough that pipelines of ordinary values never allocate.
constexpr size_t kKeptBytes = 256 * kKiB;

}  // namespace

void ByteBuffer::DropFront(size_t count) {
  size_ -= count;
  if (size_ > 0 && count > 0) std::memmove(data_, data_ + count, size_);
  if (capacity_ > kKeptBytes && size_ <= kKeptBytes && count > 0) Reallocate(kKeptBytes);
}

void ByteBuffer::Grow(size_t count) {
  Reallocate(std::max({size_ + count, capacity_ + capacity_ / 2, kSmallestBytes}));
}

void ByteBuffer::Reallocate(size_t capacity) {
  void* const moved = std::realloc(data_, capacity);
  CHECK(moved != nullptr) << "no memory for a buffer of " << capacity << " bytes";
  data_ = static_cast<char*>(moved);
  capacity_ = capacity;
}

}  // namespace thermos
