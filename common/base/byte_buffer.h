// A growable buffer for bytes that are being received or sent.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdlib>
#include <string_view>
#include <utility>

namespace thermos {

// Unlike a string, it hands out its spare room without filling it first.
class ByteBuffer {
 public:
  ByteBuffer() = default;
  ByteBuffer(ByteBuffer&& other) noexcept { Swap(other); }
  ByteBuffer& operator=(ByteBuffer&& other) noexcept {
    Swap(other);
    return *this;
  }
  ~ByteBuffer() { std::free(data_); }

  char* data() { return data_; }
  size_t size() const { return size_; }
  size_t capacity() const { return capacity_; }
  bool empty() const { return size_ == 0; }
  std::string_view view() const { return {data_, size_}; }

  // Returns room for `count` more bytes. Afterwards, call Commit with the number that were written.
  char* Reserve(size_t count) {
    if (capacity_ - size_ < count) Grow(count);
    return data_ + size_;
  }
  void Commit(size_t count) { size_ += count; }

  void Append(std::string_view bytes) {
    // Not std::ranges::copy, which in g++ 12 moves one byte at a time.
    Commit(bytes.copy(Reserve(bytes.size()), bytes.size()));
  }
  void Truncate(size_t size) { size_ = size; }

  // These remove bytes from the front. They free spare memory if a large message has left much of
  // it.
  void DropFront(size_t count);
  void Clear() { DropFront(size_); }

  void Swap(ByteBuffer& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(size_, other.size_);
    std::swap(capacity_, other.capacity_);
  }

 private:
  void Grow(size_t count);
  void Reallocate(size_t capacity);

  char* data_ = nullptr;
  size_t size_ = 0;
  size_t capacity_ = 0;
};

// Empties a vector that is used again and again, and keeps its memory unless one use made it huge.
template <typename Vector>
void ClearForReuse(Vector& items) {
  constexpr size_t kKeptItems = 16384;  // More than one read from a socket can bring.
  items.clear();
  if (items.capacity() > kKeptItems) items.shrink_to_fit();
}

}  // namespace thermos
