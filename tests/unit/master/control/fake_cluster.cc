#include "tests/unit/master/control/fake_cluster.h"

#include <utility>

#include "absl/strings/str_join.h"
#include "common/map/map_check.h"
#include "common/map/map_codec.h"
#include "master/placement/roles.h"

namespace thermos {
namespace {

void ExpectLawfulChange(const Group& was, const Group& is, uint64_t version) {
  if (was.move && is == Committed(was)) {
    EXPECT_EQ(was.move->handing_over, was.move->heir != ServerId::kNone);
    return;
  }
  EXPECT_TRUE(!is.move || (is.primaries == was.primaries && is.backups == was.backups));
  bool new_epoch = false;
  for (size_t member = 0; member < is.primaries.size(); ++member) {
    const bool moved = is.primaries[member].server != was.primaries[member].server;
    const Epoch epoch = was.primaries[member].epoch;
    EXPECT_EQ(is.primaries[member].epoch, moved ? Next(epoch) : epoch);
    EXPECT_TRUE(!moved || is.primaries[member].decoding);
    new_epoch |= moved;
  }
  for (size_t row = 0; row < is.backups.size(); ++row) {
    const BackupRole& backup = is.backups[row];
    if (backup.vacant()) continue;
    if (backup.server != was.backups[row].server || (new_epoch && !backup.complete)) {
      EXPECT_EQ(backup, (BackupRole{backup.server, FillId{version}, false}));
    }
  }
  EXPECT_TRUE(is.loss_accepted || Margin(is, [](ServerId) { return true; }) >= 0);
  EXPECT_TRUE(!is.stopped || (is.primaries == was.primaries && is.backups == was.backups));
}

void AddMoveReports(const FakeServer& server, PartitionId id, internal::Heartbeat& heartbeat) {
  const Move& move = *server.map->group(id).move;
  const auto add_fill = [&](bool heir) {
    internal::FillReport& report = *heartbeat.add_fills();
    report.set_partition(Raw(id));
    report.set_row(heir ? 0 : Raw(move.row));
    report.set_heir(heir);
    report.set_fill(Raw(move.fill));
    report.set_state(server.fills);
  };
  if (move.backup != ServerId::kNone) add_fill(/*heir=*/false);
  if (move.heir == ServerId::kNone || move.member != server.map->MemberOf(id)) return;
  add_fill(/*heir=*/true);
  if (!move.handing_over || !server.hands_over) return;
  internal::HandoverReport& report = *heartbeat.add_handovers();
  report.set_partition(Raw(id));
  report.set_fill(Raw(move.fill));
}

void AddReports(const FakeServer& server, internal::Heartbeat& heartbeat) {
  const ClusterMap& map = *server.map;
  for (PartitionId id{0}; Raw(id) < map.partition_count(); id = Next(id)) {
    if (map.primary(id).server != server.info.id) continue;
    if (map.group(id).move) AddMoveReports(server, id, heartbeat);
    if (map.primary(id).decoding) {
      internal::DecodeReport& report = *heartbeat.add_decodes();
      report.set_partition(Raw(id));
      report.set_epoch(Raw(map.primary(id).epoch));
      report.set_total_bytes(100);
      report.set_decoded_bytes(40);
      report.set_damaged_bytes(server.damaged_bytes);
      report.set_done(server.decodes && (server.damaged_bytes == 0 || map.group(id).loss_accepted));
    }
    for (uint32_t row = 0; row < map.parity_shards(); ++row) {
      const BackupRole& backup = map.group(id).backups[row];
      if (backup.vacant() || backup.complete) continue;
      internal::FillReport& report = *heartbeat.add_fills();
      report.set_partition(Raw(id));
      report.set_row(row);
      report.set_fill(Raw(backup.fill));
      report.set_state(server.fills);
    }
  }
}

}  // namespace

absl::Status FakeStore::Save(const ClusterMap& next) {
  EXPECT_EQ(CheckMap(next), absl::OkStatus());
  if (map && next.version == map->version + 1) {
    for (size_t index = 0; index < next.groups.size(); ++index) {
      ExpectLawfulChange(map->groups[index], next.groups[index], next.version);
    }
  }
  if (!fails || keeps_failed_saves) map = next;
  return fails ? absl::UnavailableError("the disk is full") : absl::OkStatus();
}

FakeCluster::FakeCluster(int servers, ControllerOptions options) {
  EXPECT_EQ(RestartMaster(std::move(options)), absl::OkStatus());
  for (int number = 1; number <= servers; ++number) Start("s" + std::to_string(number));
  Run(200 * kMillisecond);
}

FakeServer& FakeCluster::Start(const std::string& name) {
  return servers[name] = {
             .info = {.id = ServerId{++last_id_}, .name = name, .address = name + ":1"}};
}

void FakeCluster::Disconnect(const std::vector<ServerId>& ids) {
  for (const ServerId id : ids) (*this)[id].connected = false;
}

void FakeCluster::ReconnectAll() {
  for (auto& [name, server] : servers) server.connected = true;
}

void FakeCluster::LetDecodesFinish(bool finish) {
  for (auto& [name, server] : servers) server.decodes = finish;
}

void FakeCluster::ReportFills(internal::FillReport::State state) {
  for (auto& [name, server] : servers) server.fills = state;
}

absl::Status FakeCluster::RestartMaster(ControllerOptions options) {
  options.cluster_id = ClusterId{++last_id_};
  options.log = [this](const std::string& line) { log.push_back(line); };
  auto master = Controller::Create(std::move(options), *this, store);
  if (!master.ok()) return master.status();
  master_ = *std::move(master);
  return absl::OkStatus();
}

void FakeCluster::Run(Duration duration) {
  for (const Instant end = now_ + duration; now_ < end;) {
    now_ += Controller::kTickInterval;
    for (auto& [name, server] : servers) {
      const Settings settings = server.map ? server.map->settings : Settings();
      if (server.connected && now_ - server.last_beat >= settings.heartbeat_interval())
        Beat(server);
    }
    master_->Tick();
    const std::optional<internal::Directive> announcement = master_->TakeAnnouncement();
    for (auto& [name, server] : servers) {
      if (announcement && server.connected && server.last_answer.refusal().empty()) {
        Deliver(*announcement, server);
      }
    }
  }
}

internal::Directive FakeCluster::Beat(FakeServer& server) {
  internal::Heartbeat heartbeat;
  *heartbeat.mutable_server() = ToProto(server.info);
  heartbeat.set_sent_at_us(now_.time_since_epoch().count());
  heartbeat.mutable_usage()->set_settled(true);
  heartbeat.mutable_usage()->set_keys(10);
  if (server.map) {
    heartbeat.set_cluster_id(Raw(server.map->cluster_id));
    heartbeat.set_map_version(server.map->version);
    if (server.last_answer.send_map()) *heartbeat.mutable_map() = ToProto(*server.map);
    AddReports(server, heartbeat);
  }
  if (server.edit_heartbeat) server.edit_heartbeat(heartbeat);
  server.last_beat = now_;
  server.last_answer = master_->OnHeartbeat(heartbeat);
  Deliver(server.last_answer, server);
  return server.last_answer;
}

void FakeCluster::Deliver(const internal::Directive& directive, FakeServer& server) const {
  if (!directive.has_map()) return;
  const absl::StatusOr<ClusterMap> received = FromProto(directive.map());
  ASSERT_EQ(received.status(), absl::OkStatus());
  EXPECT_EQ(*received, map());
  EXPECT_TRUE(store.keeps_failed_saves || *received == store.map);
  if (!server.map || server.map->version < received->version) server.map = *received;
}

std::string FakeCluster::problems() const { return absl::StrJoin(status().problems(), "\n"); }

absl::Status FakeCluster::Set(const std::string& name, const std::string& value) {
  v1::SetConfigRequest request;
  (*request.mutable_settings())[name] = value;
  return master_->SetConfig(request).status();
}

absl::StatusOr<v1::AcceptLossResponse> FakeCluster::AcceptLoss(bool dry_run) {
  v1::AcceptLossRequest request;
  request.set_dry_run(dry_run);
  return master_->AcceptLoss(request);
}

}  // namespace thermos
