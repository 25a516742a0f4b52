// The extents of one store, and the accounts of what is live in them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <set>
#include <utility>
#include <vector>

#include "cacheserver/store/extent.h"

namespace thermos {

// The hot extents, or the cold ones.
struct Tier {
  size_t bytes = 0;
  size_t live_bytes = 0;
  std::vector<Extent*> all;

  // Those with both live and dead objects, and the dead bytes in them: what cleaning can gain.
  std::vector<Extent*> partly_dead;
  size_t dead_bytes = 0;
  // One of those that the cleaner has begun to empty, if any.
  Extent* half_cleaned = nullptr;
};

// An extent keeps its address until it is removed. Its sizes and expiries change only through here.
class ExtentTable {
 public:
  const Tier& hot() const { return hot_; }
  const Tier& cold() const { return cold_; }

  char* Address(Location location) const {
    return starts_[location.extent_number()] + location.offset();
  }
  Object ObjectAt(Location location) const { return Unpack(Address(location)); }
  Extent& ExtentOf(Location location) const { return *extents_[location.extent_number()]; }

  Extent& Add(Blocks blocks, bool cold, UnixMillis now);
  // Nothing in it may be live.
  void Remove(Extent& extent);
  // Gives back the blocks behind its last object.
  void Trim(Extent& extent, size_t block_bytes);

  // Counts the next `bytes` of `extent` as live, and returns where they are.
  Location Claim(Extent& extent, size_t bytes);
  // Counts live bytes as dead.
  void Release(Extent& extent, size_t bytes);
  // Counts dead bytes as live again.
  void Revive(Extent& extent, size_t bytes) {
    SetSizes(extent, extent.used_bytes, extent.live_bytes + bytes);
  }
  void MarkHalfCleaned(Extent& extent);

  // Must be called for each object that is written to `extent`.
  void OnWritten(Extent& extent, const Object& object);
  void SetEarliestExpiry(Extent& extent, UnixMillis earliest);
  // The extent with the earliest expiry, if that is before `now`.
  Extent* FirstToExpire(UnixMillis now) const;

 private:
  Tier& TierOf(const Extent& extent) { return extent.cold ? cold_ : hot_; }
  void SetSizes(Extent& extent, size_t used_bytes, size_t live_bytes);

  // By number. Lookups need only the starts, which apart from the rest stay in the cache.
  std::vector<char*> starts_;
  std::vector<std::unique_ptr<Extent>> extents_;
  std::vector<uint32_t> free_numbers_;

  Tier hot_;
  Tier cold_;
  std::set<std::pair<UnixMillis, uint32_t>> numbers_by_expiry_;
};

}  // namespace thermos
