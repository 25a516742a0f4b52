// A hash table of a fixed size.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>

#include "cacheserver/store/block_pool.h"
#include "cacheserver/store/bucket.h"
#include "cacheserver/store/key_hasher.h"
#include "common/base/ids.h"

namespace thermos {

// The low bits of a key's hash pick its home bucket, and the high 16 are its tag. A key whose home
// is full lies in the next bucket that had room. Its memory is counted in `pool`.
class BucketTable {
 public:
  // `bucket_count` is a power of two.
  BucketTable(BlockPool& pool, size_t bucket_count);
  BucketTable(const BucketTable&) = delete;
  BucketTable& operator=(const BucketTable&) = delete;
  ~BucketTable();

  static uint16_t TagOf(KeyHash hash) { return std::max<uint16_t>(Raw(hash) >> 48, 1); }

  std::span<Bucket> buckets() const { return {buckets_, mask_ + 1}; }

  // The bucket that a search for `hash` reaches after `steps`.
  Bucket& Probe(KeyHash hash, size_t steps = 0) const {
    return buckets_[(Raw(hash) + steps) & mask_];
  }

  // The first cell with the tag of `hash` whose location `is_wanted`.
  template <typename Predicate>
  IndexCell Find(KeyHash hash, Predicate is_wanted) const {
    for (size_t steps = 0; steps <= mask_; ++steps) {
      Bucket& bucket = Probe(hash, steps);
      for (uint32_t cells = bucket.Match(TagOf(hash)); cells != 0; cells &= cells - 1) {
        const int cell = std::countr_zero(cells);
        if (is_wanted(bucket.location(cell))) return {&bucket, cell};
      }
      if (bucket.overflow == 0) break;
    }
    return {};
  }

  // The table must not be full.
  IndexCell Insert(KeyHash hash, Location location, uint8_t heat);
  void Erase(KeyHash hash, IndexCell cell);
  bool Holds(IndexCell cell) const;

 private:
  BlockPool& pool_;
  Bucket* buckets_;
  const size_t mask_;
};

}  // namespace thermos
