#include "common/metrics/figures.h"

#include "common/base/saturating.h"
#include "thermos/internal/control.pb.h"

namespace thermos::metrics {

Figures::Totals Figures::Totals::Of(const internal::Usage& usage) {
  return {.operations = usage.operations(),
          .hits = usage.hits(),
          .misses = usage.misses(),
          .expired_keys = usage.expired_keys(),
          .evicted_keys = usage.evicted_keys(),
          .commands = CommandCounts::Of(usage.commands())};
}

Figures::Totals& Figures::Totals::operator+=(const Totals& other) {
  operations += other.operations;
  hits += other.hits;
  misses += other.misses;
  expired_keys += other.expired_keys;
  evicted_keys += other.evicted_keys;
  commands += other.commands;
  return *this;
}

void Figures::AddLevels(const internal::Usage& usage) {
  ++servers;
  for (const internal::Usage::Database& reported : usage.databases()) {
    if (reported.number() >= kDatabases) continue;
    Database& database = databases[reported.number()];
    database.keys += reported.keys();
    database.expiring_keys += reported.expiring_keys();
    database.ttl_sum_ms += reported.ttl_sum_ms();
  }
  resident_bytes += usage.rss_bytes();
  dataset_bytes += SaturatingSub(usage.hot_bytes() + usage.cold_bytes(), usage.dead_bytes());
  raw_bytes += usage.raw_bytes();
  hot_bytes += usage.hot_bytes();
  cold_bytes += usage.cold_bytes();
  index_bytes += usage.index_bytes();
  replica_bytes += usage.replica_bytes();
  parity_bytes += usage.parity_bytes();
  max_memory_bytes += usage.max_memory_bytes();
  operations_per_second += usage.load().reads() + usage.load().writes();
}

}  // namespace thermos::metrics
