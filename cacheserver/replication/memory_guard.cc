#include "cacheserver/replication/memory_guard.h"

#include <algorithm>

#include "common/base/beyond.h"

namespace thermos {
namespace {

// The lasting overhead follows a rise within about so many readings. Until then it is better that
// writers wait than that keys are evicted for a buffer that is about to go: eviction itself fills
// the logs' buffers, and would then call for more.
constexpr size_t kReadingsToFollowRise = 32;

}  // namespace

MemoryGuard::MemoryGuard(const BlockPool& pool, size_t limit_bytes)
    : pool_(pool), limit_bytes_(limit_bytes) {
  Adopt({});
}

void MemoryGuard::OnResidentBytes(size_t bytes) {
  const size_t overhead = Beyond(bytes, pool_.used_bytes() + pool_.spare_bytes());
  overhead_bytes_ = overhead;
  const size_t lasting = std::min<size_t>(lasting_overhead_bytes_, overhead);
  lasting_overhead_bytes_ = lasting + (overhead - lasting) / kReadingsToFollowRise;
}

size_t MemoryGuard::room_bytes() const {
  const size_t free = Beyond(FreeBytes(), promised_bytes_);
  return free >= wanted_bytes_ ? free : Beyond(free, earmarked_bytes_);
}

void MemoryGuard::Want(size_t bytes) {
  if (bytes <= MostAttainableBytes()) demand_.Raise(bytes);
}

size_t MemoryGuard::RoomForRoles() const {
  const size_t free = FreeBytes();
  return std::max(free, std::min<size_t>(free + evictable_bytes_, attainable_bytes_));
}

void MemoryGuard::Adopt(const Plan& plan) {
  short_at_bytes_ = ShortAtBytes(plan.reserve_bytes);
  wanted_bytes_ = plan.wanted_bytes;
  earmarked_bytes_ = plan.earmarked_bytes;
  attainable_bytes_ = plan.attainable_bytes;
  evictable_bytes_ = plan.evictable_bytes;
  overdrawn_ = plan.overdrawn;
}

size_t MemoryGuard::FreeBytes() const { return Beyond(short_at_bytes_, TakenBytes()); }

size_t MemoryGuard::EvictAtBytes(size_t reserve_bytes) const {
  return Beyond(ShortAtBytes(reserve_bytes), step_bytes());
}

size_t MemoryGuard::MostAttainableBytes() const { return ShortAtBytes(0) / 2; }

size_t MemoryGuard::ShortAtBytes(size_t reserve_bytes) const {
  return Beyond(limit_bytes_ - headroom_bytes(), reserve_bytes);
}

}  // namespace thermos
