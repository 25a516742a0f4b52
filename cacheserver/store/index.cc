#include "cacheserver/store/index.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "cacheserver/store/head.h"

namespace thermos {
namespace {

// Keys for each four buckets, which have 28 cells. Above 22 the spills grow long. A table that has
// just doubled has 11, so at 9 it is well clear of that.
constexpr size_t kGrowAboveLoad = 22;
constexpr size_t kShrinkBelowLoad = 9;

// Enough for the cache misses on their keys to overlap, and for a resize to end long before the
// new table could fill.
constexpr size_t kBucketsPerWrite = 8;
// Steps in the background, of some 20 microseconds.
constexpr size_t kBucketsPerResizeStep = 128;
constexpr size_t kBucketsPerSweepStep = 1024;

// A range with more than this is scanned key by key, so that its values fit into a message.
constexpr size_t kScanRangeBytes = kMiB;

uint32_t ReverseBits(uint32_t bits) {
  bits = (bits & 0x55555555) << 1 | (bits >> 1 & 0x55555555);
  bits = (bits & 0x33333333) << 2 | (bits >> 2 & 0x33333333);
  bits = (bits & 0x0f0f0f0f) << 4 | (bits >> 4 & 0x0f0f0f0f);
  return __builtin_bswap32(bits);
}

}  // namespace

Index::Index(BlockPool& pool, const KeyHasher& hasher, const ExtentTable& extents)
    : pool_(pool),
      hasher_(hasher),
      extents_(extents),
      table_(std::make_unique<BucketTable>(pool, 1)) {}

IndexCell Index::Insert(KeyHash hash, Location location) {
  ++size_;
  ResizeBy(kBucketsPerWrite);
  return table_->Insert(hash, location, /*heat=*/0);
}

void Index::Erase(IndexCell cell) {
  (table_->Holds(cell) ? table_ : old_table_)->Erase(HashAt(cell.location()), cell);
  --size_;
  ResizeBy(kBucketsPerWrite);
}

bool Index::Resize() { return ResizeBy(kBucketsPerResizeStep); }

bool Index::ResizeBy(size_t bucket_count) {
  if (!old_table_) {
    const size_t present = table_->buckets().size();
    const bool grow = 4 * size_ > kGrowAboveLoad * present;
    const bool shrink = 4 * size_ < kShrinkBelowLoad * present && present > 1;
    if (!grow && !shrink) return false;
    old_table_ = std::exchange(
        table_, std::make_unique<BucketTable>(pool_, grow ? present * 2 : present / 2));
    moved_buckets_ = 0;
  }
  MoveBuckets(bucket_count);
  return true;
}

void Index::MoveBuckets(size_t count) {
  const std::span<Bucket> left = old_table_->buckets().subspan(moved_buckets_);
  count = std::min(count, left.size());
  constexpr size_t kBucketsAhead = 4;
  for (size_t i = 0; i < std::min(kBucketsAhead, count); ++i) PrefetchKeys(left[i]);
  for (size_t i = 0; i < count; ++i) {
    if (i + kBucketsAhead < count) PrefetchKeys(left[i + kBucketsAhead]);
    Bucket& bucket = left[i];
    for (uint32_t cells = bucket.Occupied(); cells != 0; cells &= cells - 1) {
      const IndexCell cell{&bucket, std::countr_zero(cells)};
      table_->Insert(HashAt(cell.location()), cell.location(), cell.heat());
    }
    // The overflow count stays, to lead searches on to the keys that have not moved yet.
    bucket.tags.fill(Bucket::kFreeTag);
  }
  moved_buckets_ += count;
  if (count == left.size()) old_table_.reset();
}

void Index::PrefetchKeys(const Bucket& bucket) const {
  for (uint32_t cells = bucket.Occupied(); cells != 0; cells &= cells - 1) {
    const char* packed = extents_.Address(bucket.location(std::countr_zero(cells)));
    Prefetch(packed);
    Prefetch(packed + kMinObjectBytes);
  }
}

// A key's position is the low half of its hash, reversed. The keys of one home bucket then make up
// one range of positions, in a table of any size. And the keys before any position have their homes
// spread evenly, so that copying them in this order into a smaller table builds no long pile.
uint32_t Index::PositionOf(KeyHash hash) { return ReverseBits(static_cast<uint32_t>(Raw(hash))); }

uint32_t Index::Scan(uint32_t position, absl::FunctionRef<void(IndexCell)> visit) const {
  const size_t most_buckets =
      std::max(table_->buckets().size(), old_table_ ? old_table_->buckets().size() : 0);
  uint32_t last = position | static_cast<uint32_t>(UINT32_MAX / most_buckets);
  const KeyHash home{ReverseBits(position)};
  PrefetchBucket(KeyHash{ReverseBits(last + 1)});

  absl::InlinedVector<std::pair<uint32_t, IndexCell>, 16> found;
  size_t value_bytes = 0;
  for (const BucketTable* table : {table_.get(), old_table_.get()}) {
    if (table == nullptr) continue;
    for (size_t steps = 0; steps < table->buckets().size(); ++steps) {
      Bucket& bucket = table->Probe(home, steps);
      PrefetchKeys(bucket);
      for (uint32_t cells = bucket.Occupied(); cells != 0; cells &= cells - 1) {
        const IndexCell cell{&bucket, std::countr_zero(cells)};
        const uint32_t at = PositionOf(HashAt(cell.location()));
        if (at < position || last < at) continue;
        found.emplace_back(at, cell);
        value_bytes += ContentBytes(extents_.ObjectAt(cell.location()));
      }
      if (bucket.overflow == 0) break;
    }
  }
  if (value_bytes > kScanRangeBytes) {
    for (const auto& [at, cell] : found) last = std::min(last, at);
  }
  for (const auto& [at, cell] : found) {
    if (at <= last) visit(cell);
  }
  return last + 1;
}

size_t Index::SweepHeat(size_t position, const HeatChange& change) {
  const size_t end = position + kBucketsPerSweepStep;
  bool more = false;
  for (const BucketTable* table : {table_.get(), old_table_.get()}) {
    if (table == nullptr) continue;
    const std::span<Bucket> buckets = table->buckets();
    for (size_t i = position; i < std::min(end, buckets.size()); ++i) {
      for (uint8_t& heat : buckets[i].heat) heat = change[heat];
    }
    more |= end < buckets.size();
  }
  return more ? end : 0;
}

}  // namespace thermos
