#include "master/server/monitor.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "common/base/saturating.h"

namespace thermos {
namespace {

using metrics::Page;
using v1::ClusterStatus;

bool IsInTouch(const std::optional<Standing>& standing) {
  return standing && standing->trouble.ok() &&
         SystemClock().Now() - standing->as_of < Election::kLeaseLifetime;
}

void WriteProtection(const ClusterStatus& status, Page& page) {
  const auto is = [&](ClusterStatus::State state) { return status.state() == state; };
  page.Gauge("thermos_cluster_state", "1 for the state of the worst group.", "state",
             {{"forming", is(ClusterStatus::FORMING)},
              {"healthy", is(ClusterStatus::HEALTHY)},
              {"recovering", is(ClusterStatus::RECOVERING)},
              {"degraded", is(ClusterStatus::DEGRADED)},
              {"unavailable", is(ClusterStatus::UNAVAILABLE)}});
  page.Gauge("thermos_cluster_tolerated_failures",
             "How many more servers may fail now, in the worst group.", status.tolerates());
  page.Gauge("thermos_cluster_on_disk", "1 if every partition would come back after a power cut.",
             status.on_disk());
  page.Gauge("thermos_cluster_data_shards", "The k of k+m coding.", status.data_shards());
  page.Gauge("thermos_cluster_parity_shards", "The m of k+m coding.", status.parity_shards());
  page.Gauge("thermos_cluster_zones", "Zones with a live server.", status.zones().count());
  page.Gauge("thermos_cluster_zone_loss_survived", "1 if every key would survive a zone's loss.",
             status.zones().loss_survived());
  page.Gauge("thermos_cluster_machines", "Machines with a live server.", status.machines().count());
  page.Gauge("thermos_cluster_machine_loss_survived",
             "1 if every key would survive a machine's loss.", status.machines().loss_survived());
  page.Gauge("thermos_cluster_tolerated_machine_failures",
             "How many more machines may fail now, in the worst group.",
             status.machines().tolerates());

  const auto alive = std::ranges::count_if(status.servers(), &ClusterStatus::Server::alive);
  const auto stopped = std::ranges::count_if(status.servers(), &ClusterStatus::Server::stopped);
  page.Gauge(
      "thermos_cluster_servers", "Cacheservers that the master knows by name.", "state",
      {{"alive", alive}, {"stopped", stopped}, {"dead", status.servers_size() - alive - stopped}});
}

void WriteWork(const ClusterStatus& status, Page& page) {
  const auto left = [](const ClusterStatus::Progress& progress) {
    return SaturatingSub(progress.total_bytes(), progress.done_bytes());
  };
  page.Gauge("thermos_cluster_pending_roles", "Roles that wait for work or are in it.", "work",
             {{"decoding", status.decoding().roles()},
              {"filling", status.filling().roles()},
              {"moving", status.moving().roles()}});
  page.Gauge("thermos_cluster_pending_bytes", "About how much is left of the work under way.",
             "work",
             {{"decoding", left(status.decoding())},
              {"filling", left(status.filling())},
              {"moving", left(status.moving())}});
  page.Gauge("thermos_cluster_settled", "1 if no background work waits that could be done.",
             status.settled());
}

// The map keeps this count, so it outlasts masters.
uint64_t CountPrimaryChanges(const ClusterMap& map) {
  uint64_t changes = 0;
  for (const Group& group : map.groups) {
    for (const PrimaryRole& role : group.primaries) changes += Raw(role.epoch) - Raw(Epoch::kFirst);
  }
  return changes;
}

}  // namespace

MasterMonitor::MasterMonitor(ControlPlane& plane, const MapFeed& feed,
                             const ProxyLatencies& proxied, const CommandStats& commands,
                             rpc::Server& server, bool with_etcd)
    : plane_(plane),
      feed_(feed),
      proxied_(proxied),
      commands_(commands),
      server_(server),
      with_etcd_(with_etcd) {
  UpdateHealth(/*knows_leader=*/false);
}

void MasterMonitor::Tick() {
  pulse_.Beat();
  const std::optional<Standing> standing = plane_.standing();
  UpdateHealth(!with_etcd_ || (standing && !standing->leader.empty()));
}

void MasterMonitor::OnStopping() { stopping_ = true; }

void MasterMonitor::UpdateHealth(bool knows_leader) {
  if (knows_leader) ready_ = true;
  const bool serving = ready_ && !stopping_;
  server_.SetServing("", serving);
  server_.SetServing("thermos.v1.Admin", knows_leader);
  server_.SetServing("thermos.v1.Kv", serving && feed_.map() != nullptr);
}

absl::Status MasterMonitor::CheckReady() const {
  if (stopping_) return absl::UnavailableError("this master is stopping");
  if (ready_) return absl::OkStatus();
  return absl::UnavailableError(with_etcd_ ? "this master has yet to learn from etcd who leads"
                                           : "this master is starting");
}

void MasterMonitor::WriteMetrics(Page& page) const {
  page.Histogram("thermos_proxy_batch_duration_seconds",
                 "From forwarding a batch to having its last reply.", "protocol",
                 {{"grpc", proxied_.grpc.Read()}, {"resp", proxied_.resp.Read()}});
  commands_.Read().WriteTo(page);
  const std::shared_ptr<const ClusterMap> map = feed_.map();
  if (map) page.Gauge("thermos_map_version", "The version of its map.", map->version);
  if (with_etcd_) {
    page.Gauge("thermos_master_etcd_reachable", "1 if it is in touch with etcd.",
               IsInTouch(plane_.standing()));
  }
  const auto led = plane_.Run([](const Controller& controller) {
    return std::pair(controller.GetStatus(), controller.last_save().ok());
  });
  page.Gauge("thermos_master_leader", "1 if this master leads, or is alone.", led.has_value());
  if (!led) return;

  const auto& [status, saved] = *led;
  page.Gauge("thermos_master_map_stored", "0 if its last attempt to store the map failed.", saved);
  WriteProtection(status, page);
  WriteWork(status, page);
  page.Counter("thermos_cluster_primary_changes_total",
               "How often a partition has got a new primary, by failover or by a move.",
               map ? CountPrimaryChanges(*map) : 0);
}

}  // namespace thermos
