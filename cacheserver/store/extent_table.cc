#include "cacheserver/store/extent_table.h"

#include <glog/logging.h>

#include <algorithm>

namespace thermos {
namespace {

void AddToList(Extent& extent, std::vector<Extent*>& list, uint32_t Extent::* place) {
  extent.*place = list.size();
  list.push_back(&extent);
}

void RemoveFromList(const Extent& extent, std::vector<Extent*>& list, uint32_t Extent::* place) {
  list.back()->*place = extent.*place;
  list[extent.*place] = list.back();
  list.pop_back();
}

size_t CleanableBytes(const Extent& extent) {
  return extent.live_bytes > 0 ? extent.dead_bytes() : 0;
}

}  // namespace

Extent& ExtentTable::Add(Blocks blocks, bool cold, UnixMillis now) {
  if (free_numbers_.empty()) {
    CHECK_LT(extents_.size(), Location::kNumberLimit) << "A partition has too many extents";
    free_numbers_.push_back(extents_.size());
    extents_.emplace_back();
    starts_.emplace_back();
  }
  const uint32_t number = free_numbers_.back();
  free_numbers_.pop_back();
  starts_[number] = blocks.data();
  extents_[number] = std::make_unique<Extent>(Extent{.blocks = std::move(blocks),
                                                     .number = number,
                                                     .cold = cold,
                                                     .created_at = now,
                                                     .written_at = now});

  Extent& extent = *extents_[number];
  TierOf(extent).bytes += extent.blocks.size();
  AddToList(extent, TierOf(extent).all, &Extent::place_in_all);
  return extent;
}

void ExtentTable::Remove(Extent& extent) {
  CHECK_EQ(extent.live_bytes, 0U);
  TierOf(extent).bytes -= extent.blocks.size();
  RemoveFromList(extent, TierOf(extent).all, &Extent::place_in_all);
  SetEarliestExpiry(extent, Extent::kEndOfTime);
  free_numbers_.push_back(extent.number);
  starts_[extent.number] = nullptr;
  extents_[extent.number].reset();
}

void ExtentTable::Trim(Extent& extent, size_t block_bytes) {
  TierOf(extent).bytes -= extent.blocks.size();
  extent.blocks.Truncate(BlocksFor(extent.used_bytes, block_bytes));
  TierOf(extent).bytes += extent.blocks.size();
}

Location ExtentTable::Claim(Extent& extent, size_t bytes) {
  const size_t offset = extent.used_bytes;
  CHECK(bytes <= extent.room_bytes() && offset < Location::kOffsetLimit);
  SetSizes(extent, offset + bytes, extent.live_bytes + bytes);
  return extent.LocationAt(offset);
}

void ExtentTable::Release(Extent& extent, size_t bytes) {
  CHECK_LE(bytes, extent.live_bytes);
  SetSizes(extent, extent.used_bytes, extent.live_bytes - bytes);
}

void ExtentTable::SetSizes(Extent& extent, size_t used_bytes, size_t live_bytes) {
  Tier& tier = TierOf(extent);
  tier.live_bytes += live_bytes - extent.live_bytes;
  const size_t before = CleanableBytes(extent);
  extent.used_bytes = used_bytes;
  extent.live_bytes = live_bytes;
  const size_t after = CleanableBytes(extent);
  tier.dead_bytes += after - before;

  if (before == 0 && after > 0) {
    AddToList(extent, tier.partly_dead, &Extent::place_in_partly_dead);
  } else if (before > 0 && after == 0) {
    RemoveFromList(extent, tier.partly_dead, &Extent::place_in_partly_dead);
    if (tier.half_cleaned == &extent) tier.half_cleaned = nullptr;
  }
}

void ExtentTable::MarkHalfCleaned(Extent& extent) {
  if (CleanableBytes(extent) > 0) TierOf(extent).half_cleaned = &extent;
}

void ExtentTable::OnWritten(Extent& extent, const Object& object) {
  extent.has_keys |= !object.is_page();
  const UnixMillis expires_at =
      object.expires_at == kNeverExpires ? Extent::kEndOfTime : object.expires_at;
  extent.latest_expiry = std::max(extent.latest_expiry, expires_at);
  if (expires_at < extent.earliest_expiry) SetEarliestExpiry(extent, expires_at);
}

void ExtentTable::SetEarliestExpiry(Extent& extent, UnixMillis earliest) {
  numbers_by_expiry_.erase({extent.earliest_expiry, extent.number});
  extent.earliest_expiry = earliest;
  if (earliest != Extent::kEndOfTime) numbers_by_expiry_.emplace(earliest, extent.number);
}

Extent* ExtentTable::FirstToExpire(UnixMillis now) const {
  if (numbers_by_expiry_.empty()) return nullptr;
  const auto [earliest, number] = *numbers_by_expiry_.begin();
  return earliest < now ? extents_[number].get() : nullptr;
}

}  // namespace thermos
