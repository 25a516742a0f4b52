#include "cacheserver/store/bucket_table.h"

#include <glog/logging.h>

#include <functional>

#include "cacheserver/store/system_memory.h"

namespace thermos {
namespace {

// From here on a table is mapped: it needs no zeroing, and its memory goes back to the system.
constexpr size_t kMinMappedBytes = 16 * kKiB;

}  // namespace

BucketTable::BucketTable(BlockPool& pool, size_t bucket_count)
    : pool_(pool), mask_(bucket_count - 1) {
  const size_t bytes = bucket_count * sizeof(Bucket);
  buckets_ = bytes < kMinMappedBytes
                 ? new Bucket[bucket_count]()
                 : reinterpret_cast<Bucket*>(MapPages(bytes, PageSize::kHuge).data());
  pool_.Account(static_cast<ptrdiff_t>(bytes));
}

BucketTable::~BucketTable() {
  const size_t bytes = buckets().size_bytes();
  pool_.Account(-static_cast<ptrdiff_t>(bytes));
  if (bytes < kMinMappedBytes) {
    delete[] buckets_;
  } else {
    UnmapPages({reinterpret_cast<char*>(buckets_), bytes});
  }
}

IndexCell BucketTable::Insert(KeyHash hash, Location location, uint8_t heat) {
  for (size_t steps = 0;; ++steps) {
    CHECK_LE(steps, mask_) << "The index is full";
    Bucket& bucket = Probe(hash, steps);
    if (const uint32_t free_cells = bucket.Match(Bucket::kFreeTag); free_cells != 0) {
      const int cell = std::countr_zero(free_cells);
      bucket.tags[cell] = TagOf(hash);
      bucket.set_location(cell, location);
      bucket.heat[cell] = heat;
      return {&bucket, cell};
    }
    if (bucket.overflow != Bucket::kStuckOverflow) ++bucket.overflow;
  }
}

void BucketTable::Erase(KeyHash hash, IndexCell cell) {
  cell.bucket->tags[cell.cell] = Bucket::kFreeTag;
  for (size_t steps = 0; &Probe(hash, steps) != cell.bucket; ++steps) {
    uint8_t& overflow = Probe(hash, steps).overflow;
    if (overflow != Bucket::kStuckOverflow) --overflow;
  }
}

bool BucketTable::Holds(IndexCell cell) const {
  return std::less_equal()(buckets_, cell.bucket) &&
         std::less_equal()(cell.bucket, buckets_ + mask_);
}

}  // namespace thermos
