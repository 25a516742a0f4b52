// What all of a server's roles share.
#pragma once

#include <atomic>
#include <vector>

#include "cacheserver/memory/copy_quota.h"
#include "cacheserver/replication/activity.h"
#include "cacheserver/replication/disk_gate.h"
#include "cacheserver/request/paging.h"
#include "cacheserver/store/block_pool.h"
#include "cacheserver/store/store.h"
#include "cacheserver/stripe/coder.h"
#include "common/base/clock.h"
#include "common/map/cluster_map.h"

namespace thermos {

class SubscriptionTable;

// Made from the parts of the map that never change. Thread-safe.
struct Resources {
  Resources(ServerId self, const Clock& clock, const ClusterMap& map, WalMode wal,
            SubscriptionTable& subscriptions)
      : self(self),
        clock(clock),
        subscriptions(subscriptions),
        pool(map.block_bytes),
        hasher(map.hash_seed),
        paging(self, map),
        coder(map.data_shards(), map.parity_shards()),
        disk(wal),
        key_counts(map.partition_count()) {}

  // How much a copy takes in one step, and how much it then sends at a time. In
  // blocks, so that the simulator's small clusters need many of each too.
  size_t slice_bytes() const { return 2 * pool.block_bytes(); }
  size_t chunk_bytes() const { return 32 * pool.block_bytes(); }

  const ServerId self;
  const Clock& clock;
  SubscriptionTable& subscriptions;
  BlockPool pool;
  const KeyHasher hasher;
  const Paging paging;
  const Coder coder;
  DiskGate disk;
  CopyQuota maintenance;
  std::atomic<uint64_t> evicted_keys = 0;
  Activity activity;
  std::vector<KeyCounts> key_counts;  // By partition, for those that it is primary of.
};

}  // namespace thermos
