// The part of a log that a server still keeps.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>

namespace thermos {

// A log is a stream of bytes, and a position counts them. Positions go on across epochs.
using LogPosition = uint64_t;

// Holds the bytes from start() to end() in one piece of memory. A view of them is valid until the
// next change.
class LogBuffer {
 public:
  explicit LogBuffer(LogPosition start = 0) : start_(start), end_(start), shrunk_at_(start) {}

  LogPosition start() const { return start_; }
  LogPosition end() const { return end_; }
  size_t capacity() const { return capacity_; }

  std::string_view From(LogPosition position) const;
  char* At(LogPosition position) { return data_.get() + head_ + (position - start_); }

  // Adds `size` bytes for the caller to write.
  char* Extend(size_t size) {
    if (head_ + (end_ - start_) + size > capacity_) MakeRoom(size);
    end_ += size;
    return At(end_ - size);
  }
  void Append(std::string_view bytes);

  // Appends what is new in `bytes`, which begin at `position`. Ignores them if they leave a gap.
  void Merge(LogPosition position, std::string_view bytes);

  void DropBefore(LogPosition position);
  void DropFrom(LogPosition position);

  // Gives back memory that a burst left behind. Call every tick: a log that is being written keeps
  // room for the small bursts of its last few ticks.
  void Shrink();

 private:
  void MakeRoom(size_t size);
  void Reallocate(size_t capacity);

  std::unique_ptr<char[]> data_;
  size_t capacity_ = 0;
  size_t head_ = 0;  // Where start_ lies in data_.
  LogPosition start_;
  LogPosition end_;
  LogPosition shrunk_at_;   // The end, at the last call of Shrink.
  size_t burst_bytes_ = 0;  // The most that it has held lately.
};

}  // namespace thermos
