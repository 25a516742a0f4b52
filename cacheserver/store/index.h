// Finds an object by its key.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "cacheserver/store/bucket_table.h"
#include "cacheserver/store/extent_table.h"
#include "cacheserver/store/key_hasher.h"
#include "common/base/prefetch.h"

namespace thermos {

// What each heat byte becomes.
using HeatChange = std::array<uint8_t, 256>;

// A hash table that doubles and halves a few buckets at a time. Meanwhile a key is in either the
// old table or the new. It holds only locations, and reads the keys from `extents`.
// Insert, Erase and Resize may move any cell.
class Index {
 public:
  Index(BlockPool& pool, const KeyHasher& hasher, const ExtentTable& extents);

  size_t size() const { return size_; }
  size_t bytes() const { return table_->buckets().size_bytes(); }

  void PrefetchBucket(KeyHash hash) const {
    Prefetch(&table_->Probe(hash));
    if (old_table_) Prefetch(&old_table_->Probe(hash));
  }
  void PrefetchValue(KeyHash hash) const {
    // The processor follows a longer one by itself.
    constexpr size_t kMostBytes = 2048;
    const Bucket& home = table_->Probe(hash);
    const uint32_t cells = home.Match(BucketTable::TagOf(hash));
    if (cells == 0) return;
    const std::string_view value = extents_.ObjectAt(home.location(std::countr_zero(cells))).value;
    Prefetch(std::to_address(value.begin()), std::min(value.size(), kMostBytes));
  }
  void PrefetchObject(KeyHash hash) const {
    PrefetchObjectIn(*table_, hash);
    if (old_table_) PrefetchObjectIn(*old_table_, hash);
  }

  IndexCell Find(Key key, KeyHash hash) const {
    return FindIf(hash, [&](Location location) { return extents_.ObjectAt(location).id() == key; });
  }
  IndexCell Find(Location wanted, KeyHash hash) const {
    return FindIf(hash, [&](Location location) { return location == wanted; });
  }

  // The key must be new.
  IndexCell Insert(KeyHash hash, Location location);
  // The object must still be readable.
  void Erase(IndexCell cell);

  // One step toward the right size. False if the table has it.
  bool Resize();

  // A scan has passed a key once it has returned a position above this one, or 0.
  static uint32_t PositionOf(KeyHash hash);

  // As in Store.
  uint32_t Scan(uint32_t position, absl::FunctionRef<void(IndexCell)> visit) const;
  size_t SweepHeat(size_t position, const HeatChange& change);

 private:
  template <typename Predicate>
  IndexCell FindIf(KeyHash hash, Predicate is_wanted) const {
    const IndexCell cell = table_->Find(hash, is_wanted);
    return cell || !old_table_ ? cell : old_table_->Find(hash, is_wanted);
  }

  void PrefetchObjectIn(const BucketTable& table, KeyHash hash) const {
    const Bucket& home = table.Probe(hash);
    if (const uint32_t cells = home.Match(BucketTable::TagOf(hash)); cells != 0) {
      // Even a small object mostly lies across two cache lines.
      const char* packed = extents_.Address(home.location(std::countr_zero(cells)));
      Prefetch(packed);
      Prefetch(packed + 48);
    } else if (home.overflow != 0) {
      Prefetch(&table.Probe(hash, 1));
    }
  }

  void PrefetchKeys(const Bucket& bucket) const;
  KeyHash HashAt(Location location) const { return hasher_(extents_.ObjectAt(location).id()); }
  bool ResizeBy(size_t bucket_count);
  void MoveBuckets(size_t count);

  BlockPool& pool_;
  const KeyHasher& hasher_;
  const ExtentTable& extents_;

  size_t size_ = 0;
  std::unique_ptr<BucketTable> table_;
  std::unique_ptr<BucketTable> old_table_;  // Only during a resize.
  size_t moved_buckets_ = 0;                // So many of its first buckets have been emptied.
};

}  // namespace thermos
