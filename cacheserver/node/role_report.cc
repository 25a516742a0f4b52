#include "cacheserver/node/role_report.h"

#include <algorithm>
#include <map>

namespace thermos {
namespace {

// The report lets the master end the role, so the primary's last messages leave first.
void FinishHandovers(Roles& roles, const View& view, internal::Heartbeat& heartbeat) {
  for (const PartitionId partition : view.primaries) {
    Primary* const primary = roles.FindPrimary(partition);
    if (!primary || !primary->handing_over() || primary->log().Stable() < primary->log().end())
      continue;
    if (primary->log().Secured() < primary->log().end()) {
      roles.resources().disk.awaited = true;
      continue;
    }
    primary->messages().Flush(primary->log().commit_point()->saved);
    internal::HandoverReport& report = *heartbeat.add_handovers();
    report.set_partition(Raw(partition));
    report.set_fill(Raw(*primary->handing_over()));
  }
}

void ReportStalls(Roles& roles, const View& view, internal::Heartbeat& heartbeat) {
  std::map<ServerId, Duration> stalls;
  const auto note = [&](ServerId backup, Duration stalled) {
    if (stalled > view.map->settings.failure_timeout) {
      stalls[backup] = std::max(stalls[backup], stalled);
    }
  };
  for (const PartitionId partition : view.primaries) {
    for (const BackupAssignment& assignment : AssignmentsOf(view.map->group(partition))) {
      if (const Link* link = view.FindLink(assignment.server))
        note(assignment.server, link->silence());
    }
    Primary* const primary = roles.FindPrimary(partition);
    if (!primary) continue;
    for (const Follower& each : primary->log().followers()) note(each.link().peer(), each.stalled);
  }
  for (const auto& [backup, stalled] : stalls) {
    internal::StallReport& report = *heartbeat.add_stalls();
    report.set_server(Raw(backup));
    report.set_stalled_ms(std::min<int64_t>(stalled.count() / 1000, UINT32_MAX));
  }
}

void ReportSlowLinks(const View& view, internal::Heartbeat& heartbeat) {
  for (const auto& [peer, link] : view.links) {
    const std::optional<Duration> round_trip = link->slow_round_trip();
    if (!round_trip) continue;
    internal::SlowLink& report = *heartbeat.add_slow_links();
    report.set_server(Raw(peer));
    report.set_round_trip_ms(std::min<int64_t>(round_trip->count() / 1000, UINT32_MAX));
  }
}

void ReportTotals(const Resources& resources, internal::Usage& usage) {
  const metrics::Tally<Traffic> traffic = resources.activity.traffic.Read();
  usage.set_operations(traffic[Traffic::kReads] + traffic[Traffic::kWrites]);
  usage.set_hits(traffic[Traffic::kHits]);
  usage.set_misses(traffic[Traffic::kMisses]);
  usage.set_expired_keys(resources.activity.upkeep.Read()[Upkeep::kExpiredKeys]);
  usage.set_evicted_keys(resources.evicted_keys);
  usage.set_pinned_bytes(resources.pool.pinned_bytes());
}

// Up to date, since a client may ask right after its write.
void ReportKeys(const Resources& resources, const View& view, internal::Usage& usage) {
  const auto now = static_cast<double>(resources.clock.WallNow());
  for (uint32_t number = 0; number < kDatabases; ++number) {
    internal::Usage::Database sum;
    for (const PartitionId partition : view.primaries) {
      const KeyCounts::Database& counts = resources.key_counts[Raw(partition)].databases[number];
      const size_t expiring = counts.expiring_keys;
      sum.set_keys(sum.keys() + counts.keys);
      sum.set_expiring_keys(sum.expiring_keys() + expiring);
      if (expiring == 0) continue;
      sum.set_ttl_sum_ms(sum.ttl_sum_ms() + std::max(counts.expiry_sum_ms - now * expiring, 0.0));
    }
    if (sum.keys() == 0) continue;
    sum.set_number(number);
    usage.set_keys(usage.keys() + sum.keys());
    *usage.add_databases() = sum;
  }
}

void ReportUsage(Roles& roles, const View& view, internal::Usage& usage) {
  usage.set_settled(true);
  for (const PartitionId partition : view.primaries) {
    Primary* const primary = roles.FindPrimary(partition);
    if (!primary || !primary->settled()) usage.set_settled(false);
    if (!primary) continue;
    const Store& store = primary->partition().store();
    usage.set_hot_bytes(usage.hot_bytes() + store.hot_bytes());
    usage.set_cold_bytes(usage.cold_bytes() + store.cold_bytes());
    usage.set_raw_bytes(usage.raw_bytes() + store.raw_bytes());
    usage.set_dictionaries(usage.dictionaries() + store.dictionaries().all().size());
    usage.set_index_bytes(usage.index_bytes() + store.index_bytes());
    usage.set_dead_bytes(usage.dead_bytes() + store.hot_bytes() - store.hot_live_bytes() +
                         store.cold_bytes() - store.cold_live_bytes());
    usage.set_unsealed_bytes(usage.unsealed_bytes() + primary->UnsealedBytes());
    usage.set_lag_bytes(usage.lag_bytes() + primary->log().end() - primary->log().Stable());
    internal::PartitionSize& size = *usage.add_partitions();
    size.set_partition(Raw(partition));
    size.set_hot_bytes(store.hot_bytes());
    size.set_cold_bytes(store.cold_bytes());
  }
  for (const auto& [group, kind] : view.assignments) {
    Backup* const backup = roles.FindBackup(group, kind);
    if (!backup) continue;
    usage.set_replica_bytes(usage.replica_bytes() + backup->replica_bytes());
    usage.set_parity_bytes(usage.parity_bytes() + backup->parity().bytes());
  }
}

}  // namespace

void ReportRoles(Roles& roles, internal::Heartbeat& report) {
  FinishHandovers(roles, roles.view(), report);
  ReportStalls(roles, roles.view(), report);
  ReportUsage(roles, roles.view(), *report.mutable_usage());
}

void AddReport(const internal::Heartbeat& of_loop, internal::Heartbeat& heartbeat) {
  heartbeat.mutable_decodes()->MergeFrom(of_loop.decodes());
  heartbeat.mutable_fills()->MergeFrom(of_loop.fills());
  heartbeat.mutable_handovers()->MergeFrom(of_loop.handovers());
  for (const internal::StallReport& stall : of_loop.stalls()) {
    auto& stalls = *heartbeat.mutable_stalls();
    const auto known = std::find_if(stalls.begin(), stalls.end(), [&](const auto& each) {
      return each.server() == stall.server();
    });
    internal::StallReport& longest = known != stalls.end() ? *known : *stalls.Add();
    if (longest.stalled_ms() <= stall.stalled_ms()) longest = stall;
  }
  const internal::Usage& part = of_loop.usage();
  internal::Usage& sum = *heartbeat.mutable_usage();
  sum.set_settled(sum.settled() && part.settled());
  sum.set_hot_bytes(sum.hot_bytes() + part.hot_bytes());
  sum.set_cold_bytes(sum.cold_bytes() + part.cold_bytes());
  sum.set_raw_bytes(sum.raw_bytes() + part.raw_bytes());
  sum.set_dictionaries(sum.dictionaries() + part.dictionaries());
  sum.set_index_bytes(sum.index_bytes() + part.index_bytes());
  sum.set_dead_bytes(sum.dead_bytes() + part.dead_bytes());
  sum.set_unsealed_bytes(sum.unsealed_bytes() + part.unsealed_bytes());
  sum.set_lag_bytes(sum.lag_bytes() + part.lag_bytes());
  sum.set_replica_bytes(sum.replica_bytes() + part.replica_bytes());
  sum.set_parity_bytes(sum.parity_bytes() + part.parity_bytes());
  sum.mutable_partitions()->MergeFrom(part.partitions());
}

void CompleteReport(const ServerState& server, internal::Heartbeat& heartbeat) {
  const std::shared_ptr<const View> view = server.view();
  heartbeat.set_cluster_id(Raw(view->map->cluster_id));
  heartbeat.set_map_version(view->map->version);
  ReportSlowLinks(*view, heartbeat);
  ReportTotals(server.resources, *heartbeat.mutable_usage());
  ReportKeys(server.resources, *view, *heartbeat.mutable_usage());
  auto& hot_keys = *heartbeat.mutable_usage()->mutable_hot_keys();
  if (const int excess = hot_keys.size() - static_cast<int>(kMaxHotKeys); excess > 0) {
    std::sort(hot_keys.pointer_begin(), hot_keys.pointer_end(),
              [](const auto* one, const auto* other) {
                return one->reads() + one->writes() > other->reads() + other->writes();
              });
    hot_keys.DeleteSubrange(kMaxHotKeys, excess);
  }
  const MemoryGuard& memory = server.memory;
  // A cache that evicts is often short of memory for a moment, which is not worth reporting.
  const bool refuses_writes = memory.attainable_bytes() == 0;
  heartbeat.mutable_usage()->set_short_of_memory(refuses_writes || memory.Exhausted());
  heartbeat.mutable_usage()->set_room_bytes(memory.RoomForRoles());
}

}  // namespace thermos
