// thermos-scale-bench: the master of a 500-server cluster, in simulated time. The controller is the
// real one. The servers are played: each decode and fill takes a fixed time, and no message any.
#include <glog/logging.h>

#include <algorithm>
#include <chrono>
#include <ctime>
#include <map>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "common/map/map_codec.h"
#include "master/control/controller.h"

namespace thermos {
namespace {

using internal::FillReport;
using std::chrono::duration;

constexpr int kServers = 500;
constexpr int kPartitions = 6000;
// What a partition of a few hundred megabytes takes on a fast network.
constexpr Duration kCopyTime = std::chrono::seconds(1);

double ProcessorSeconds() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

class Simulation final : public Clock, public MapStore {
 public:
  Simulation() {
    master_ =
        Controller::Create(
            {.partitions = kPartitions, .bootstrap_servers = kServers, .cluster_id = ClusterId{1}},
            *this, *this)
            .value();
  }

  Instant Now() const override { return now_; }
  UnixMillis WallNow() const override { return 0; }
  absl::StatusOr<std::optional<ClusterMap>> Load() override { return std::optional<ClusterMap>(); }
  absl::Status Save(const ClusterMap& map) override {
    map_bytes_ = ToProto(map).SerializeAsString().size();
    started_at_[map.version] = now_;
    return absl::OkStatus();
  }

  void Join(int count, const std::string& zone = "", double weight = 1,
            const std::string& machine = "") {
    for (; count > 0; --count) {
      const ServerId id{++last_id_ << 32};
      const std::string name = absl::StrCat("server-", last_id_);
      servers_[id] = {.id = id, .name = name, .address = name + ".example.net:7410"};
      servers_[id].zone = zone;
      servers_[id].machine = machine;
      servers_[id].weight = weight;
    }
  }
  void KillOne() { servers_.erase(servers_.begin()); }

  // Runs for at least two seconds and until the cluster has settled, and prints what that took.
  void Measure(const char* event) {
    const Instant start = now_;
    const size_t versions_before = started_at_.size();
    busy_seconds_ = longest_tick_seconds_ = 0;
    do {
      for (int tick = 0; tick < 4; ++tick) Step();
      CHECK(now_ - start < std::chrono::minutes(10)) << "the cluster does not settle";
    } while (now_ - start < std::chrono::seconds(2) || !master_->GetStatus().settled());
    const double seconds = duration<double>(now_ - start).count();
    const size_t versions = started_at_.size() - versions_before;
    absl::PrintF("%-16s %9.1f %9d %9.1f %9.1f %9d %9.0f\n", event, seconds, versions,
                 100 * busy_seconds_ / seconds, 1000 * longest_tick_seconds_, map_bytes_ / kKiB,
                 versions * map_bytes_ * servers_.size() / seconds / kMiB);
  }

 private:
  // A server beats every fourth tick, and at the next one when it has a hand-over to report.
  void Step() {
    now_ += Controller::kTickInterval;
    ++ticks_;
    std::map<ServerId, internal::Heartbeat> heartbeats;
    if (master_->map()) AddReports(*master_->map(), heartbeats);
    std::vector<std::string> messages;
    for (const auto& [id, server] : servers_) {
      internal::Heartbeat& heartbeat = heartbeats[id];
      if (((Raw(id) >> 32) + ticks_) % 4 != 0 && heartbeat.handovers().empty()) continue;
      *heartbeat.mutable_server() = ToProto(server);
      heartbeat.set_map_version(master_->map() ? master_->map()->version : 0);
      heartbeat.mutable_usage()->set_settled(true);
      messages.push_back(heartbeat.SerializeAsString());
    }

    const double start = ProcessorSeconds();
    for (const std::string& message : messages) {
      internal::Heartbeat heartbeat;
      CHECK(heartbeat.ParseFromString(message));
      master_->OnHeartbeat(heartbeat);
    }
    const double tick_start = ProcessorSeconds();
    master_->Tick();
    master_->TakeAnnouncement();
    const double end = ProcessorSeconds();
    busy_seconds_ += end - start;
    longest_tick_seconds_ = std::max(longest_tick_seconds_, end - tick_start);
  }

  void AddReports(const ClusterMap& map, std::map<ServerId, internal::Heartbeat>& heartbeats) {
    for (PartitionId id{0}; Raw(id) < map.partition_count(); id = Next(id)) {
      const PrimaryRole& primary = map.primary(id);
      const Group& group = map.group(id);
      internal::Heartbeat& heartbeat = heartbeats[primary.server];
      heartbeat.mutable_usage()->add_partitions()->set_partition(Raw(id));
      const auto add_fill = [&](FillId fill, uint32_t row, bool heir) {
        FillReport& report = *heartbeat.add_fills();
        report.set_partition(Raw(id));
        report.set_row(row);
        report.set_heir(heir);
        report.set_fill(Raw(fill));
        if (now_ - started_at_.at(Raw(fill)) >= kCopyTime) report.set_state(FillReport::COMPLETE);
      };
      if (primary.decoding) {
        internal::DecodeReport& report = *heartbeat.add_decodes();
        report.set_partition(Raw(id));
        report.set_epoch(Raw(primary.epoch));
        report.set_done(now_ - decoding_since_.try_emplace(id, now_).first->second >= kCopyTime);
      }
      for (uint32_t row = 0; row < group.backups.size(); ++row) {
        const BackupRole& backup = group.backups[row];
        if (!backup.vacant() && !backup.complete) add_fill(backup.fill, row, /*heir=*/false);
      }
      if (!group.move) continue;
      const Move& move = *group.move;
      if (move.backup != ServerId::kNone) add_fill(move.fill, Raw(move.row), /*heir=*/false);
      if (move.heir == ServerId::kNone || move.member != map.MemberOf(id)) continue;
      add_fill(move.fill, 0, /*heir=*/true);
      if (!move.handing_over) continue;
      internal::HandoverReport& handover = *heartbeat.add_handovers();
      handover.set_partition(Raw(id));
      handover.set_fill(Raw(move.fill));
    }
  }

  Instant now_{std::chrono::hours(1)};
  uint64_t ticks_ = 0;
  uint64_t last_id_ = 0;
  std::unique_ptr<Controller> master_;
  std::map<ServerId, ServerInfo> servers_;
  std::map<uint64_t, Instant> started_at_;  // By version of the map.
  std::map<PartitionId, Instant> decoding_since_;
  size_t map_bytes_ = 0;
  double busy_seconds_ = 0;
  double longest_tick_seconds_ = 0;
};

}  // namespace
}  // namespace thermos

int main() {
  absl::PrintF("%-16s %9s %9s %9s %9s %9s %9s\n", "", "seconds", "maps", "% of core", "tick ms",
               "map KiB", "MiB/s out");
  thermos::Simulation cluster;
  cluster.Join(thermos::kServers);
  cluster.Measure("500 form");
  cluster.Measure("nothing happens");
  cluster.KillOne();
  cluster.Measure("one dies");
  cluster.Join(1);
  cluster.Measure("one joins");
  cluster.Join(50);
  cluster.Measure("50 join");

  // The worst for planning: each group needs a role in a zone of ten servers.
  constexpr double kWeight = 100;
  thermos::Simulation uneven;
  uneven.Join(10, "c", kWeight);
  uneven.Join(245, "a", kWeight);
  uneven.Join(245, "b", kWeight);
  uneven.Measure("zones form");
  uneven.Join(1, "c", kWeight);
  uneven.Measure("small zone gains");
  uneven.KillOne();
  uneven.Measure("small zone loses");

  // The same for machines: each group needs a role on three that have four servers each.
  thermos::Simulation shared;
  for (const char* machine : {"c", "d", "e"}) shared.Join(4, "", 1, machine);
  shared.Join(244, "", 1, "a");
  shared.Join(244, "", 1, "b");
  shared.Measure("machines form");
  shared.Join(1, "", 1, "c");
  shared.Measure("a machine gains");
}
