// How much memory a server keeps free for recoveries (R15).
#pragma once

#include <cstddef>
#include <cstdint>

#include "cacheserver/memory/eviction_planner.h"
#include "common/base/limits.h"

namespace thermos {

// Moves leave a server with roles of other sizes, and with a more fragmented heap: by up to 10 MiB
// in trials. That much of the reserve stays lent until writes repay it, or a recovery needs it.
inline constexpr size_t kHeapLeftByMovesBytes = 16 * kMiB;

// Works the reserve out from the server's roles. It is the sum of:
//
//   decodes       A partition has both its parity and its data while it is decoded.
//   promotions    After failures, all of the server's backups may be primaries.
//   replacement   A server that takes its place starts with backups only.
//   indexes       An index doubles at once.
//
// Not thread-safe.
class Reserve {
 public:
  // For every role.
  void CountIndex(size_t bytes);
  void CountParity(size_t bytes);
  // For the primaries that are decoded, and the backups that are filled.
  void CountPrimary(const Holding& holding) { primaries_.Add(holding); }
  // `released_bytes` are hot keys that have passed from the backup to a primary under decode.
  void CountBackup(const Holding& holding, size_t released_bytes = 0) {
    backups_.Add(holding);
    backups_.bytes += released_bytes;
  }
  void Add(const Reserve& other);

  struct Terms {
    uint32_t data_shards = 1;
    size_t running_decodes = 0;  // There is always room for one.
    // A replacement can hold so much more than this server does when it is full.
    size_t replacement_slack_bytes = 0;
  };
  size_t Bytes(const Terms& terms) const;
  // The parts that this server's own recovery needs: all but that for a replacement.
  size_t RecoveryBytes(size_t running_decodes) const;
  // The part for decodes.
  size_t DecodeBytes(size_t running_decodes = 1) const;

 private:
  // The roles of one kind.
  struct RoleTotals {
    void Add(const Holding& holding);
    void Add(const RoleTotals& others);
    // What these would add if they were of the `other` kind. Its mean says so, unless a few large
    // partitions make that mean. What it takes for a byte then does, if the partitions that these
    // would go by are at most `unevenness` times their own.
    size_t GrowthAs(const RoleTotals& other, double unevenness) const;

    size_t count = 0;
    size_t bytes = 0;
    size_t partition_bytes = 0;
  };

  RoleTotals primaries_;
  RoleTotals backups_;
  size_t largest_index_bytes_ = 0;
  size_t largest_parity_bytes_ = 0;
};

}  // namespace thermos
