// What one cacheserver, or all of them together, hold and have done.
#pragma once

#include <array>
#include <cstdint>

#include "common/base/limits.h"
#include "common/metrics/command_counts.h"

namespace thermos::internal {
class Usage;
}  // namespace thermos::internal

namespace thermos::metrics {

struct Figures {
  // The counters, which never fall.
  struct Totals {
    uint64_t operations = 0;
    uint64_t hits = 0;
    uint64_t misses = 0;
    uint64_t expired_keys = 0;
    uint64_t evicted_keys = 0;
    CommandCounts commands;

    static Totals Of(const internal::Usage& usage);
    Totals& operator+=(const Totals& other);
  };

  struct Database {
    uint64_t keys = 0;
    uint64_t expiring_keys = 0;
    double ttl_sum_ms = 0;  // Of the expiring keys.
  };

  // Adds one server's figures, all but the totals.
  void AddLevels(const internal::Usage& usage);

  uint64_t servers = 0;
  std::array<Database, kDatabases> databases;
  uint64_t resident_bytes = 0;
  uint64_t dataset_bytes = 0;  // The primaries' live objects.
  uint64_t raw_bytes = 0;      // What those would take if none were compressed.
  uint64_t hot_bytes = 0;
  uint64_t cold_bytes = 0;
  uint64_t index_bytes = 0;
  uint64_t replica_bytes = 0;
  uint64_t parity_bytes = 0;
  uint64_t max_memory_bytes = 0;
  double operations_per_second = 0;
  Totals totals;
};

}  // namespace thermos::metrics
