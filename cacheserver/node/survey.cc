#include "cacheserver/node/survey.h"

#include <algorithm>
#include <map>

namespace thermos {
namespace {

void ReportHandovers(Roles& roles, const View& view, internal::Heartbeat& heartbeat) {
  for (const PartitionId partition : view.primaries) {
    const Locked<Primary> primary = roles.LockPrimary(partition);
    if (!primary || !primary->handing_over() || primary->log().Stable() < primary->log().end())
      continue;
    if (primary->log().Secured() < primary->log().end()) {
      roles.resources().disk.awaited = true;
      continue;
    }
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
    const Locked<Primary> primary = roles.LockPrimary(partition);
    if (!primary) continue;
    for (const Follower& each : primary->log().followers()) note(each.link->peer(), each.stalled);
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
}

}  // namespace

void ReportUsage(Roles& roles, const View& view, internal::Usage& usage) {
  usage.set_settled(true);
  usage.set_pinned_bytes(roles.resources().pool.pinned_bytes());
  ReportTotals(roles.resources(), usage);
  const UnixMillis now = roles.resources().clock.WallNow();
  double ttl_sum_ms = 0;
  for (const PartitionId partition : view.primaries) {
    const Locked<Primary> primary = roles.LockPrimary(partition);
    if (!primary || !primary->settled()) usage.set_settled(false);
    if (!primary) continue;
    const Store& store = primary->partition().store();
    usage.set_keys(usage.keys() + store.size());
    usage.set_expiring_keys(usage.expiring_keys() + store.expiries().count());
    ttl_sum_ms += std::max(store.expiries().MillisLeftAt(now), 0.0);
    usage.set_hot_bytes(usage.hot_bytes() + store.hot_bytes());
    usage.set_cold_bytes(usage.cold_bytes() + store.cold_bytes());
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
  if (usage.expiring_keys() > 0) {
    usage.set_mean_ttl_ms(ttl_sum_ms / static_cast<double>(usage.expiring_keys()));
  }
  for (const auto& [group, kind] : view.assignments) {
    const Locked<Backup> backup = roles.LockBackup(group, kind);
    if (!backup) continue;
    usage.set_replica_bytes(usage.replica_bytes() + backup->replica_bytes());
    usage.set_parity_bytes(usage.parity_bytes() + backup->parity().bytes());
  }
}

void Survey(Roles& roles, const View& view, const MemoryGuard& memory,
            internal::Heartbeat& heartbeat) {
  ReportHandovers(roles, view, heartbeat);
  ReportStalls(roles, view, heartbeat);
  ReportSlowLinks(view, heartbeat);
  ReportUsage(roles, view, *heartbeat.mutable_usage());
  // A cache that evicts is short for a moment again and again, which is no news.
  const bool refuses_writes = memory.attainable_bytes() == 0;
  heartbeat.mutable_usage()->set_short_of_memory(refuses_writes || memory.Exhausted());
  heartbeat.mutable_usage()->set_room_bytes(memory.RoomForRoles());
}

}  // namespace thermos
