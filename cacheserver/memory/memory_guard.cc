#include "cacheserver/memory/memory_guard.h"

#include <algorithm>

#include "common/base/saturating.h"

namespace thermos {
namespace {

// The lasting overhead follows a rise within about so many readings. Until then it is better that
// writers wait than that keys are evicted for a buffer that is about to go.
constexpr size_t kReadingsToFollowRise = 32;
// On a full server, for as long as no write lacks room and the reserve holds the rise. Eviction
// itself fills the logs' buffers, and would otherwise call for ever more eviction.
constexpr size_t kReadingsToFollowHarmlessRise = 2048;

}  // namespace

MemoryGuard::MemoryGuard(const BlockPool& pool, size_t limit_bytes)
    : pool_(pool), limit_bytes_(limit_bytes) {
  Adopt({});
}

void MemoryGuard::OnResidentBytes(size_t bytes) {
  const size_t overhead = SaturatingSub(bytes, pool_.used_bytes() + pool_.spare_bytes());
  overhead_bytes_ = overhead;
  const size_t lasting = std::min<size_t>(lasting_overhead_bytes_, overhead);
  const bool full = pool_.used_bytes() + lasting + headroom_bytes() >= short_at_bytes_;
  const bool harmless = full && wanted_bytes_ == 0 && !IsShortWith(/*reserve_bytes=*/0);
  const size_t readings = harmless ? kReadingsToFollowHarmlessRise : kReadingsToFollowRise;
  lasting_overhead_bytes_ = lasting + (overhead - lasting) / readings;
}

size_t MemoryGuard::room_bytes() const {
  const size_t free = SaturatingSub(FreeBytes(), promised_bytes_);
  return free >= wanted_bytes_ ? free : SaturatingSub(free, earmarked_bytes_);
}

void MemoryGuard::Want(size_t bytes) {
  if (bytes <= MostAttainableBytes()) demand_.Raise(bytes);
}

size_t MemoryGuard::RoomForRoles() const {
  const size_t free = FreeBytes();
  return std::max(free, std::min<size_t>(free + evictable_bytes_, attainable_bytes_));
}

void MemoryGuard::Adopt(const Plan& plan) {
  short_at_bytes_ =
      SaturatingSub(ShortAtBytes(0) + plan.lent_bytes + plan.rebuilt_bytes, plan.reserve_bytes);
  const size_t short_at = short_at_bytes_;
  copies_stop_at_bytes_ = plan.recovering
                              ? std::max(short_at, ShortAtBytes(plan.reserve_bytes) + step_bytes())
                              : std::min(short_at, ShortAtBytes(0)) + step_bytes();
  rebuilt_bytes_ = plan.rebuilt_bytes;
  wanted_bytes_ = plan.wanted_bytes;
  earmarked_bytes_ = plan.earmarked_bytes;
  attainable_bytes_ = plan.attainable_bytes;
  evictable_bytes_ = plan.evictable_bytes;
  overdrawn_ = plan.overdrawn;
  room_for_two_decodes_ = plan.room_for_two_decodes;
}

size_t MemoryGuard::FreeBytes() const { return SaturatingSub(short_at_bytes_, TakenBytes()); }

size_t MemoryGuard::EvictAtBytes(size_t reserve_bytes) const {
  return SaturatingSub(ShortAtBytes(reserve_bytes), step_bytes());
}

size_t MemoryGuard::MostAttainableBytes() const { return ShortAtBytes(0) / 2; }

size_t MemoryGuard::ShortAtBytes(size_t reserve_bytes) const {
  return SaturatingSub(limit_bytes_ - headroom_bytes(), reserve_bytes);
}

}  // namespace thermos
