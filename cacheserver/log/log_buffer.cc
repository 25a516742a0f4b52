#include "cacheserver/log/log_buffer.h"

#include <glog/logging.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "common/base/limits.h"

namespace thermos {
namespace {

// A server has a buffer for each primary and k for each backup, so an idle one must be small.
constexpr size_t kMinCapacity = 4096;

// A busy partition logs a Seal and a Retire every few ticks. Growing and shrinking the buffer for
// each would cost more in page faults than the records themselves cost.
constexpr size_t kLargestKeptBurstBytes = 128 * kKiB;
constexpr size_t kTicksToForgetBurst = 16;

}  // namespace

std::string_view LogBuffer::From(LogPosition position) const {
  CHECK(start_ <= position && position <= end_);
  return {data_.get() + head_ + (position - start_), end_ - position};
}

void LogBuffer::Append(std::string_view bytes) { bytes.copy(Extend(bytes.size()), bytes.size()); }

void LogBuffer::Merge(LogPosition position, std::string_view bytes) {
  if (position <= end_ && end_ - position < bytes.size()) Append(bytes.substr(end_ - position));
}

void LogBuffer::DropBefore(LogPosition position) {
  if (position <= start_) return;
  CHECK_LE(position, end_);
  burst_bytes_ = std::clamp<size_t>(end_ - start_, burst_bytes_, kLargestKeptBurstBytes);
  head_ = position == end_ ? 0 : head_ + (position - start_);
  start_ = position;
}

void LogBuffer::DropFrom(LogPosition position) {
  CHECK(start_ <= position && position <= end_);
  end_ = position;
}

void LogBuffer::Shrink() {
  const bool quiet = std::exchange(shrunk_at_, end_) == end_;
  burst_bytes_ -= burst_bytes_ / (quiet ? 2 : kTicksToForgetBurst);
  const size_t enough = std::max(kMinCapacity, 2 * std::max<size_t>(end_ - start_, burst_bytes_));
  if (capacity_ > 2 * enough) Reallocate(enough);
}

void LogBuffer::MakeRoom(size_t size) {
  // Either branch leaves a third of the buffer free, so the cost of the copy is spread over many
  // appends.
  const size_t wanted = (end_ - start_ + size) * 3 / 2;
  if (wanted > capacity_) {
    Reallocate(std::max({wanted, 2 * capacity_, kMinCapacity}));
  } else {
    std::memmove(data_.get(), At(start_), end_ - start_);
    head_ = 0;
  }
}

void LogBuffer::Reallocate(size_t capacity) {
  auto data = std::make_unique_for_overwrite<char[]>(capacity);
  From(start_).copy(data.get(), end_ - start_);
  data_ = std::move(data);
  capacity_ = capacity;
  head_ = 0;
}

}  // namespace thermos
