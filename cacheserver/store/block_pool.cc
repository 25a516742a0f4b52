#include "cacheserver/store/block_pool.h"

#include <glog/logging.h>
#include <sanitizer/asan_interface.h>

#include <algorithm>
#include <bit>
#include <iterator>
#include <map>
#include <mutex>
#include <set>
#include <utility>
#include <vector>

#include "cacheserver/store/system_memory.h"

namespace thermos {
namespace {

// Blocks are freed and allocated in turns as keys are sealed and cleaned. Keeping this many spares
// the system call and the page faults, and is little beside a server's idle memory.
constexpr size_t kMaxRecentBytes = 4 * kMiB;
constexpr size_t kMaxRecentRuns = 128;

}  // namespace

// Cuts runs of bytes out of segments. A free run is either recent, and still resident, or merged
// with its free neighbours and given back to the system.
class BlockPool::Segments {
 public:
  ~Segments() {
    for (const std::span<char> run : recent_) ASAN_UNPOISON_MEMORY_REGION(run.data(), run.size());
    for (char* start : starts_) UnmapPages({start, kSegmentBytes});
  }

  std::span<char> Take(size_t bytes) {
    const std::lock_guard lock(mutex_);
    const auto recent = std::find_if(recent_.rbegin(), recent_.rend(),
                                     [&](std::span<char> run) { return run.size() == bytes; });
    if (recent != recent_.rend()) return TakeRecent(std::prev(recent.base()));

    const auto best_fit = free_by_size_.lower_bound({bytes, nullptr});
    const std::span<char> run =
        best_fit == free_by_size_.end() ? MapSegment() : TakeFree(best_fit->second);
    if (run.size() > bytes) AddFree(run.subspan(bytes));
    return run.first(bytes);
  }

  void Give(std::span<char> run) {
    const std::lock_guard lock(mutex_);
    if (run.size() > kMaxRecentBytes) return Release(run);
    ASAN_POISON_MEMORY_REGION(run.data(), run.size());
    recent_.push_back(run);
    recent_bytes_ += run.size();
    while (recent_bytes_ > kMaxRecentBytes || recent_.size() > kMaxRecentRuns) {
      Release(TakeRecent(recent_.begin()));
    }
  }

  size_t recent_bytes() const { return recent_bytes_; }

  bool ReleaseOldestRecent() {
    const std::lock_guard lock(mutex_);
    if (recent_.empty()) return false;
    Release(TakeRecent(recent_.begin()));
    return true;
  }

 private:
  std::span<char> MapSegment() {
    const std::span<char> segment = MapPages(kSegmentBytes, PageSize::kSmall);
    starts_.insert(segment.data());
    return segment;
  }

  std::span<char> TakeRecent(std::vector<std::span<char>>::iterator position) {
    const std::span<char> run = *position;
    recent_.erase(position);
    recent_bytes_ -= run.size();
    ASAN_UNPOISON_MEMORY_REGION(run.data(), run.size());
    return run;
  }

  void AddFree(std::span<char> run) {
    free_by_start_.emplace(run.data(), run.size());
    free_by_size_.emplace(run.size(), run.data());
  }

  std::span<char> TakeFree(char* start) {
    const size_t bytes = free_by_start_.extract(start).mapped();
    free_by_size_.erase({bytes, start});
    return {start, bytes};
  }

  void Release(std::span<char> run) {
    char* const start = run.data();
    char* const end = start + run.size();
    // Segments may happen to touch, but a run never crosses from one into the next.
    size_t before = 0;
    if (const auto next = free_by_start_.lower_bound(start);
        next != free_by_start_.begin() && !starts_.contains(start)) {
      const auto [other, bytes] = *std::prev(next);
      if (other + bytes == start) before = TakeFree(other).size();
    }
    const size_t after =
        free_by_start_.contains(end) && !starts_.contains(end) ? TakeFree(end).size() : 0;

    const std::span<char> merged(start - before, end + after);
    if (merged.size() == kSegmentBytes) {
      starts_.erase(merged.data());
      return UnmapPages(merged);
    }
    AddFree(merged);
    // A block smaller than a page shares it with its neighbours.
    const size_t reach = PageBytes() - 1;
    DiscardPages({start - std::min(before, reach), end + std::min(after, reach)});
  }

  std::mutex mutex_;
  std::set<char*> starts_;
  std::vector<std::span<char>> recent_;   // Oldest first.
  std::atomic<size_t> recent_bytes_ = 0;  // Read without the lock.
  std::map<char*, size_t> free_by_start_;
  std::set<std::pair<size_t, char*>> free_by_size_;
};

Blocks::Blocks(Blocks&& other) noexcept { *this = std::move(other); }

Blocks& Blocks::operator=(Blocks&& other) noexcept {
  if (this == &other) return *this;
  if (size_ > 0) pool_->Free(span());
  pool_ = std::exchange(other.pool_, nullptr);
  data_ = std::exchange(other.data_, nullptr);
  size_ = std::exchange(other.size_, 0);
  return *this;
}

Blocks::~Blocks() {
  if (size_ > 0) pool_->Free(span());
}

void Blocks::Truncate(size_t count) {
  const size_t bytes = count * pool_->block_bytes();
  if (bytes >= size_) return;
  CHECK_LE(size_, kSegmentBytes) << "A mapping of its own is freed whole";
  pool_->Free(span().subspan(bytes));
  size_ = bytes;
}

BlockPool::BlockPool(size_t block_bytes)
    : block_bytes_(block_bytes), segments_(std::make_unique<Segments>()) {
  CHECK(std::has_single_bit(block_bytes) && block_bytes >= 128 && block_bytes <= kMiB)
      << "Not a block size: " << block_bytes;
}

BlockPool::~BlockPool() = default;

Blocks BlockPool::Allocate(size_t count) {
  if (count == 0) return {};
  const size_t bytes = count * block_bytes_;
  Account(static_cast<ptrdiff_t>(bytes));
  return {this, bytes > kSegmentBytes ? MapPages(bytes, PageSize::kHuge) : segments_->Take(bytes)};
}

void BlockPool::Account(ptrdiff_t bytes) {
  used_bytes_.fetch_add(static_cast<size_t>(bytes), std::memory_order_relaxed);
}

size_t BlockPool::spare_bytes() const { return segments_->recent_bytes(); }

void BlockPool::ReleaseSpares() {
  size_t released = 0;
  while (released < kMaxRecentRuns && segments_->ReleaseOldestRecent()) ++released;
}

void BlockPool::Free(std::span<char> run) {
  freed_bytes_.fetch_add(run.size(), std::memory_order_relaxed);
  Account(-static_cast<ptrdiff_t>(run.size()));
  if (run.size() > kSegmentBytes) return UnmapPages(run);
  segments_->Give(run);
}

}  // namespace thermos
