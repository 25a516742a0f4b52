#include "tests/sim/cluster/sim_cluster.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "tests/sim/cluster/audit.h"
#include "tests/sim/cluster/operations.h"

namespace thermos {

SimCluster::SimCluster(const SimOptions& options)
    : options_(options),
      world_(options.seed, options.trace),
      network_(world_, options.latency),
      disk_(world_),
      etcd_(world_, disk_) {
  network_.masters.resize(std::max(options.masters, 1));
  while (masters().size() < network_.masters.size()) StartMaster();
  for (int i = 1; i <= options.data_shards + options.parity_shards + options.spare_servers; ++i) {
    StartServer(absl::StrCat("s", i), absl::StrCat("host", i));
  }
  for (int i = 1; i <= options.clients; ++i)
    clients_.emplace_back(network_, absl::StrCat("c", i), options.router);
  RunUntilHealthy();
}

SimMaster& SimCluster::master() {
  return has_etcd() ? *std::ranges::max_element(masters_, {}, &SimMaster::elected_at)
                    : masters_.back();
}

std::vector<SimMaster*> SimCluster::masters() {
  std::vector<SimMaster*> alive = network_.masters;
  std::erase(alive, nullptr);
  return alive;
}

std::vector<SimServer*> SimCluster::servers() {
  std::vector<SimServer*> alive;
  for (SimServer& server : servers_) {
    if (server.alive()) alive.push_back(&server);
  }
  return alive;
}

SimServer& SimCluster::PrimaryOf(const std::string& key) {
  return server(map().primary(PartitionOf(key)).server);
}

SimServer& SimCluster::BackupOf(const std::string& key, size_t row) {
  return server(GroupOf(key).backups.at(row).server);
}

SimServer& SimCluster::StartServer(const std::string& name, const std::string& host) {
  const int64_t loops =
      options_.unequal_loops ? world_.random().Between(1, options_.loops) : options_.loops;
  NodeOptions options{.self = {.id = ServerId{servers_.size() + 1},
                               .name = name,
                               .address = host + ":7410",
                               .resp_address = host + ":7411",
                               .peer_address = host + ":7413",
                               .loops = static_cast<uint32_t>(loops)}};
  // Half of the servers cut their log into messages of a few blocks.
  options.log_bytes_per_message =
      servers_.size() % 2 == 0 ? kMessageBytes : size_t{3} * options_.block_bytes;
  if (options_.machines.contains(name)) options.self.machine = options_.machines.at(name);
  options.memory_bytes = options_.max_bytes;
  if (servers_.empty())
    options.memory_bytes = std::min(options_.max_bytes, options_.first_server_max_bytes);
  options.max_memory_bytes = options.memory_bytes;
  SimDirectory*& directory = directory_of_[name];
  if (directory == nullptr) directory = &directories_.emplace_back(world_.random());
  std::unique_ptr<DataDirectory> data;
  if (wal_ != WalMode::kOff) {
    directory->set_fault(SimDirectory::Fault::kNone);
    absl::StatusOr<std::unique_ptr<DataDirectory>> opened = DataDirectory::Open(
        *directory, {.new_id = DiskId{Raw(options.self.id)},
                     .salvage = salvage_,
                     .log_file_bytes = options_.log_file_bytes,
                     .zeros_ahead_bytes = 1024,
                     .warn = [this, name](const std::string& line) { world_.Trace(name, line); }});
    CHECK(opened.ok()) << name << " cannot start: " << opened.status();
    data = *std::move(opened);
    options.wal = wal_;
    options.disk = data.get();
    options.self.disk = data->id();
  }
  return servers_.emplace_back(network_, options, *directory, std::move(data));
}

void SimCluster::CutPower() {
  for (SimServer* server : servers()) server->Crash();
  for (SimDirectory& directory : directories_) directory.LosePower();
  for (SimMaster* each : masters()) each->Crash();
}

SimServer& SimCluster::Restart(const SimServer& crashed, bool new_address) {
  CHECK(!crashed.alive());
  return StartServer(crashed.info().name, new_address ? absl::StrCat("host", servers_.size() + 1)
                                                      : HostOf(crashed.info().address));
}

bool SimCluster::IsLastRun(const SimServer& server) const {
  return std::ranges::none_of(servers_, [&](const SimServer& other) {
    return other.id() > server.id() && other.info().name == server.info().name;
  });
}

SimServer& SimCluster::Join() {
  const size_t number = servers_.size() + 1;
  return StartServer(absl::StrCat("s", number), absl::StrCat("host", number));
}

void SimCluster::StartMaster() {
  ControllerOptions options{
      .data_shards = options_.data_shards,
      .parity_shards = options_.parity_shards,
      .partitions = options_.groups * options_.data_shards,
      .bootstrap_servers = options_.data_shards + options_.parity_shards + options_.spare_servers,
      .cluster_id = ClusterId{masters_.size() + 1},
      .hash_seed = world_.random().Bits(),
      .block_bytes = options_.block_bytes,
      .settings = options_.settings};
  masters_.emplace_back(network_, std::move(options), disk_, has_etcd() ? &etcd_ : nullptr,
                        options_.loops);
}

void SimCluster::Isolate(const Process& process) {
  const auto cut = [&](const Process& other) {
    if (&other == &process) return;
    network_.Cut(process, other);
    network_.Cut(other, process);
  };
  for (const SimMaster* each : masters()) cut(*each);
  for (const SimServer* server : servers()) cut(*server);
}

void SimCluster::RejectMasters(const SimServer& server) {
  for (const SimMaster* each : masters()) {
    network_.Cut(server, *each);
    network_.Cut(*each, server);
    network_.BreakConnections(server, *each);
  }
  network_.rejecting.insert(server.info().address);
}

void SimCluster::Heal() {
  world_.set_rough(false);
  network_.MendAll();
  network_.intercept = nullptr;
  disk_.failing = false;
  etcd_.set_down(false);
  while (masters().size() < network_.masters.size()) StartMaster();
  for (SimMaster* each : masters()) {
    each->Resume();
    each->client_port().set_crowded(false);
    if (has_etcd()) each->etcd_link().state = SimEtcdLink::State::kSound;
  }
  std::map<std::string, SimServer*> last_runs;
  for (SimServer& server : servers_) last_runs[server.info().name] = &server;
  for (const auto& [name, server] : last_runs) {
    server->Resume();
    for (size_t i = 0; i < server->info().loops; ++i) server->loop(i).set_hangs(false);
    server->client_port().set_crowded(false);
    server->set_overhead_bytes(0);
    server->set_work_stalled(false);
    server->set_disk_stalled(false);
    server->directory().set_fault(SimDirectory::Fault::kNone);
    server->directory().FailReads(std::nullopt);
    if (!server->alive()) Restart(*server);
  }
}

void SimCluster::RunUntil(const std::string& what, absl::FunctionRef<bool()> done) {
  CHECK(world_.RunUntil(done, kPatience))
      << "waited in vain until " << what << "; "
      << (master().alive() ? Status().ShortDebugString() : "the master is down");
}

void SimCluster::RunUntilHealthy() {
  Duration look_at = world_.now();
  Duration unwell_at = world_.now();
  RunUntil("the cluster is healthy", [&] {
    if (world_.now() < look_at) return false;
    look_at = world_.now() + Controller::kTickInterval;
    const v1::ClusterStatus status = master().leads() ? Status() : v1::ClusterStatus();
    if (status.state() != v1::ClusterStatus::HEALTHY || !status.settled() ||
        std::cmp_not_equal(status.tolerates(), options_.parity_shards)) {
      unwell_at = world_.now();
      return false;
    }
    return world_.now() - unwell_at > map().settings.failure_timeout * 3 / 5 && Audit() == 0;
  });
}

std::map<ServerId, SimServer*> SimCluster::ServersById() {
  std::map<ServerId, SimServer*> alive;
  for (SimServer* server : servers()) alive[server->id()] = server;
  return alive;
}

void SimCluster::AuditPages() {
  if (disk_.map) thermos::AuditPages(map(), ServersById());
}

size_t SimCluster::Audit() {
  AuditPages();
  return AuditBackups(map(), ServersById());
}

absl::Status SimCluster::Configure(const std::string& name, const std::string& value) {
  v1::SetConfigRequest request;
  (*request.mutable_settings())[name] = value;
  return master().controller().SetConfig(request).status();
}

absl::Status SimCluster::DrainServer(const std::string& name, bool force, bool undo) {
  v1::DrainRequest request;
  request.set_server(name);
  request.set_force(force);
  request.set_undo(undo);
  return master().controller().DrainServer(request).status();
}

absl::Status SimCluster::MoveRole(PartitionId partition, const SimServer& server,
                                  const SimServer* replaced_backup) {
  v1::MoveRequest request;
  request.set_partition(Raw(partition));
  request.set_server(server.info().name);
  if (replaced_backup != nullptr) request.set_replaced_backup(replaced_backup->info().name);
  return master().controller().MoveRole(request).status();
}

v1::BatchResponse SimCluster::Call(v1::BatchRequest batch, Duration timeout) {
  std::optional<v1::BatchResponse> answer;
  client().Submit(std::move(batch), timeout,
                  [&answer](v1::BatchResponse&& response) { answer = std::move(response); });
  CHECK(world_.RunUntil([&answer] { return answer.has_value(); }, 2 * timeout + 1s))
      << "a call has outlived its deadline";
  return *std::move(answer);
}

v1::Result SimCluster::Call(const v1::Operation& operation, Duration timeout) {
  return Call(BatchOf(operation), timeout).results(0);
}

v1::Result SimCluster::Ask(SimServer& server, const v1::Operation& operation, Duration patience) {
  std::optional<v1::Result> answer;
  server.Serve(BatchOf(operation), patience,
               [&answer](v1::BatchResponse&& response) { answer = response.results(0); });
  RunUntil(server.name() + " answers", [&answer] { return answer.has_value(); });
  return *std::move(answer);
}

}  // namespace thermos
