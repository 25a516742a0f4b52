// What a server has done since it joined its cluster.
#pragma once

#include <array>

#include "common/base/limits.h"
#include "common/metrics/counters.h"
#include "common/metrics/latencies.h"

namespace thermos {

// Of the steps of clients' jobs.
enum class Traffic {
  kReads,
  kWrites,  // Those that may change a key, whether or not they did.
  kHits,    // These two count the keys that reads looked up.
  kMisses,
  kMoved,  // From here on, as Failure::Kind.
  kTryAgain,
  kClusterDown,
  kOutOfMemory,
  kDiskFailure,
  kDamaged,
  kOutcomeUnknown,
  kCount
};

// Of primaries' work on their stores. Up to kRetired they count extents.
enum class Upkeep {
  kSealed,
  kCleaned,
  kMovedDown,
  kCompressed,
  kRetired,
  kExpiredKeys,
  kDeltas,
  kTrainings,
  kCount
};

// Of steps across partitions: those that this server has run, the attempts that it has given up,
// and its intents whose outcome was lost with their home.
enum class Spanning { kSteps, kReruns, kLostIntents, kCount };

// What a primary holds after its last change, for INFO on other loops.
struct alignas(64) KeyCounts {
  struct Database {
    std::atomic<size_t> keys = 0;
    std::atomic<size_t> expiring_keys = 0;
    std::atomic<double> expiry_sum_ms = 0;  // Of the Unix times at which those expire.
  };

  std::atomic<UnixMillis> oldest_intent_at = 0;  // 0 if it has none.
  std::array<Database, kDatabases> databases;
};

// Thread-safe.
struct Activity {
  metrics::Counters<Traffic> traffic;
  metrics::Latencies job_latencies;
  metrics::Counters<Upkeep> upkeep;
  metrics::Counters<Spanning> spanning;
};

}  // namespace thermos
