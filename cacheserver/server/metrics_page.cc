#include "cacheserver/server/metrics_page.h"

#include <algorithm>

#include "cacheserver/roles/roles.h"
#include "thermos/internal/control.pb.h"

namespace thermos {
namespace {

using metrics::Page;

void WriteRequests(const Activity& activity, Page& page) {
  const metrics::Tally<Traffic> traffic = activity.traffic.Read();
  page.Counter("thermos_operations_total", "Operations on keys, those that failed included.",
               "kind", {{"read", traffic[Traffic::kReads]}, {"write", traffic[Traffic::kWrites]}});
  page.Counter("thermos_lookups_total", "Keys that reads looked up.", "result",
               {{"hit", traffic[Traffic::kHits]}, {"miss", traffic[Traffic::kMisses]}});
  page.Counter("thermos_redirects_total", "Operations that were answered with MOVED.",
               traffic[Traffic::kMoved]);
  page.Counter("thermos_errors_total", "Operations that were refused or not confirmed.", "reason",
               {{"try_again", traffic[Traffic::kTryAgain]},
                {"cluster_down", traffic[Traffic::kClusterDown]},
                {"out_of_memory", traffic[Traffic::kOutOfMemory]},
                {"disk_failure", traffic[Traffic::kDiskFailure]},
                {"damaged_value", traffic[Traffic::kDamaged]},
                {"outcome_unknown", traffic[Traffic::kOutcomeUnknown]}});
  page.Histogram("thermos_batch_duration_seconds",
                 "From the start of a batch to its last reply, waits for backups included.",
                 activity.job_latencies.Read());
}

void WriteSpanningSteps(const Resources& resources, Page& page) {
  const metrics::Tally<Spanning> spanning = resources.activity.spanning.Read();
  page.Counter("thermos_cross_partition_steps_total",
               "Commands and transactions across partitions that it has coordinated to the end.",
               spanning[Spanning::kSteps]);
  page.Counter("thermos_cross_partition_reruns_total",
               "Attempts at those that were given up, to be run again.",
               spanning[Spanning::kReruns]);
  page.Counter("thermos_lost_intents_total",
               "Intents whose keys it removed, because an accepted loss took their outcome.",
               spanning[Spanning::kLostIntents]);
  const UnixMillis now = resources.clock.WallNow();
  UnixMillis oldest = now;
  for (const KeyCounts& counts : resources.key_counts) {
    if (const UnixMillis at = counts.oldest_intent_at; at != 0) oldest = std::min(oldest, at);
  }
  page.Gauge("thermos_oldest_intent_age_seconds",
             "How long the oldest unfinished transaction has held keys here.",
             static_cast<double>(now - oldest) / 1000);
}

void WriteMemory(const internal::Usage& usage, Page& page) {
  page.Gauge("thermos_memory_bytes", "Memory for data.", "kind",
             {{"hot", usage.hot_bytes()},
              {"cold", usage.cold_bytes()},
              {"index", usage.index_bytes()},
              {"replica", usage.replica_bytes()},
              {"parity", usage.parity_bytes()}});
  page.Gauge("thermos_data_bytes", "Its primaries' keys and values, before and after compression.",
             "form",
             {{"raw", usage.raw_bytes()},
              {"stored", usage.hot_bytes() + usage.cold_bytes() - usage.dead_bytes()}});
  page.Gauge("thermos_dictionaries", "Its primaries' dictionaries.", usage.dictionaries());
  page.Gauge("thermos_memory_dead_bytes", "Hot and cold memory that holds no live object.",
             usage.dead_bytes());
  page.Gauge("thermos_memory_pinned_bytes", "Pinned keys and values, as primary and as backup.",
             usage.pinned_bytes());
  page.Gauge("thermos_memory_limit_bytes", "--max_memory.", usage.max_memory_bytes());
  page.Gauge("thermos_memory_room_bytes", "How much more it can take before it refuses writes.",
             usage.room_bytes());
}

void WriteUpkeep(const Activity& activity, const internal::Usage& usage, Page& page) {
  const metrics::Tally<Upkeep> upkeep = activity.upkeep.Read();
  page.Gauge("thermos_keys", "Keys that it is primary of.", usage.keys());
  page.Counter("thermos_evicted_keys_total", "Keys evicted for memory.", usage.evicted_keys());
  page.Counter("thermos_expired_keys_total", "Keys removed because they had expired.",
               upkeep[Upkeep::kExpiredKeys]);
  page.Gauge("thermos_unsealed_bytes", "How far the replicated keys are over hot_fraction.",
             usage.unsealed_bytes());
  page.Counter("thermos_sealed_extents_total", "Extents added to stripes.", "reason",
               {{"cooling", upkeep[Upkeep::kSealed]},
                {"cleaning", upkeep[Upkeep::kCleaned]},
                {"shrinking", upkeep[Upkeep::kMovedDown]},
                {"compressing", upkeep[Upkeep::kCompressed]}});
  page.Counter("thermos_deltas_total", "Cold keys and pages that were overwritten in place.",
               upkeep[Upkeep::kDeltas]);
  page.Counter("thermos_trainings_total", "Samples that were tried for a new dictionary.",
               upkeep[Upkeep::kTrainings]);
  page.Counter("thermos_retired_extents_total", "Extents taken out of stripes.",
               upkeep[Upkeep::kRetired]);
}

void WriteReplication(const View& view, const internal::Heartbeat& report, Page& page) {
  const auto backups = std::ranges::count_if(view.assignments, [](const auto& assignment) {
    return assignment.second == AssignmentKind::kBackup;
  });
  page.Gauge("thermos_map_version", "The version of its map.", view.map->version);
  page.Gauge("thermos_roles", "The roles that it holds or is being filled for.", "role",
             {{"primary", view.primaries.size()}, {"backup", backups}});
  page.Gauge("thermos_replication_lag_bytes",
             "Log that the slowest backup of each of its partitions has yet to acknowledge.",
             report.usage().lag_bytes());
  page.Gauge("thermos_replication_stalled_backups",
             "Servers that have held up its primaries for longer than failure_timeout.",
             report.stalls_size());
}

void WriteDisk(const internal::DiskReport& disk, Page& page) {
  page.Gauge("thermos_disk_bytes", "The size of its files.", "kind",
             {{"log", disk.log_bytes()}, {"checkpoint", disk.checkpoint_bytes()}});
  page.Counter("thermos_disk_syncs_total", "Syncs of the disk log.", disk.syncs());
  page.Counter("thermos_disk_checkpoints_total", "Checkpoints of partitions.", disk.checkpoints());
  page.Gauge(
      "thermos_disk_failing", "1 while it cannot write these files.", "kind",
      {{"log", !disk.log_failure().empty()}, {"checkpoint", !disk.checkpoint_failure().empty()}});
}

}  // namespace

void WriteNodeMetrics(const Node& node, Page& page) {
  const ServerState* const server = node.state();
  if (server == nullptr) return;
  internal::Heartbeat report;
  node.Report(report);
  WriteRequests(server->resources.activity, page);
  WriteSpanningSteps(server->resources, page);
  WriteMemory(report.usage(), page);
  WriteUpkeep(server->resources.activity, report.usage(), page);
  WriteReplication(*server->view(), report, page);
  if (report.has_disk()) WriteDisk(report.disk(), page);
}

}  // namespace thermos
