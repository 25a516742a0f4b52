// What a step needs to know to keep a collection in pages.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "cacheserver/store/head.h"
#include "cacheserver/store/key_hasher.h"
#include "common/map/cluster_map.h"

namespace thermos {

// The same on every server of a cluster, but for the ids. Thread-safe.
class Paging {
 public:
  // A change copies, compares and hashes its pages, and logs a cold one whole. Smaller pages make
  // trees deeper, and spend more on names. With 512 bytes, random writes to cold pages are 1.2
  // to 1.6 times as fast, but HGET, LPUSH and XADD lose 23% to 40%, and writes to hot pages up to a
  // third.
  static constexpr size_t kPageBytes = 2 * kKiB;
  // Four children of a node fit.
  static constexpr size_t kSmallestPageBytes = 96;

  // It takes only the parts of the map that never change. The simulator's tiny blocks make tiny
  // pages.
  Paging(ServerId self, const ClusterMap& map)
      : self_(self),
        shape_(map),
        hasher_(map.hash_seed),
        page_bytes_(std::clamp<size_t>(map.block_bytes / 16, kSmallestPageBytes, kPageBytes)) {}

  size_t page_bytes() const { return page_bytes_; }
  const KeyHasher& hasher() const { return hasher_; }
  bool AreInOnePartition(Key one, Key other) const {
    return shape_.PartitionOf(HomeSlotOf(one)) == shape_.PartitionOf(HomeSlotOf(other));
  }

  // For a collection under this key. A server's id is new at each start.
  CollectionId NewId(Key key) const {
    std::string id;
    AppendFixed(id, SlotOf(key.name), self_, NextSerial());
    return LoadFixed<CollectionId>(id.data());
  }
  uint64_t NewSeed() const { return Raw(self_) + NextSerial(); }

 private:
  uint64_t NextSerial() const { return serial_.fetch_add(1, std::memory_order_relaxed); }

  const ServerId self_;
  const ClusterMap shape_;
  const KeyHasher hasher_;
  const size_t page_bytes_;
  alignas(64) mutable std::atomic<uint64_t> serial_ = 0;
};

}  // namespace thermos
