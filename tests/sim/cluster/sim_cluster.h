// A whole cluster in one thread: the real master, servers and clients, in simulated shells.
#pragma once

#include <deque>
#include <map>
#include <optional>
#include <ostream>
#include <string>
#include <vector>

#include "tests/sim/cluster/client.h"
#include "tests/sim/cluster/master.h"
#include "tests/sim/cluster/redis_client.h"
#include "tests/sim/cluster/server.h"

namespace thermos {

struct SimOptions {
  int data_shards = 3;
  int parity_shards = 2;
  int spare_servers = 0;  // Beyond k+m.
  int masters = 0;        // On etcd; 0 for one on a disk.
  int groups = 2;
  int clients = 1;
  RouterOptions router;
  // Each process that starts has so many loops, or a server any number up to that.
  int loops = 1;
  bool unequal_loops = false;
  uint32_t block_bytes = 128;  // So small that a hundred keys make many stripes.
  Settings settings = {.failure_timeout = 300ms};
  size_t max_bytes = SIZE_MAX;  // Of each server.
  size_t first_server_max_bytes = SIZE_MAX;
  WalMode wal = WalMode::kOff;
  uint64_t log_file_bytes = 1024;  // So small that checkpoints follow one another.
  Duration latency = 300us;
  uint64_t seed = 1;
  std::ostream* trace = nullptr;
  std::map<std::string, std::string> machines;  // By name. The other servers share none.
};

// Time passes only inside its Run, Call and Ask methods. Waiting in vain is fatal.
class SimCluster {
 public:
  // For anything that should happen by itself. Less than the master's patience with a fill, so
  // that a fill that hangs is noticed.
  static constexpr Duration kPatience = 20s;

  // Returns when the cluster has formed and is healthy.
  explicit SimCluster(const SimOptions& options);

  World& world() { return world_; }
  Network& network() { return network_; }
  SimDisk& disk() { return disk_; }
  SimEtcd& etcd() { return etcd_; }
  bool has_etcd() const { return options_.masters > 0; }
  // The last to be elected or, without etcd, started. It may have crashed or been deposed since.
  SimMaster& master();
  // Those that are alive, paused or not.
  std::vector<SimMaster*> masters();
  SimClient& client(size_t index = 0) { return clients_[index]; }
  std::deque<SimClient>& clients() { return clients_; }
  SimRedisClient& redis_client(SimRedisClient::Mode mode) { return redis_clients_[Raw(mode)]; }
  const SimOptions& options() const { return options_; }
  // Those that are alive, paused or not.
  std::vector<SimServer*> servers();
  SimServer& server(ServerId id) { return servers_.at(Raw(id) - 1); }

  // The stored map, and who holds a key by it.
  const ClusterMap& map() const { return disk_.map.value(); }
  PartitionId PartitionOf(const std::string& key) const { return map().PartitionOf(SlotOf(key)); }
  const Group& GroupOf(const std::string& key) const { return map().group(PartitionOf(key)); }
  SimServer& PrimaryOf(const std::string& key);
  SimServer& BackupOf(const std::string& key, size_t row = 0);

  // Starts a server with the name and the disk of one that has crashed.
  SimServer& Restart(const SimServer& crashed, bool new_address = false);
  bool IsLastRun(const SimServer& server) const;
  // Starts an empty server under a new name.
  SimServer& Join();
  // In place of one that has crashed.
  void StartMaster();
  // For the servers that start from now on.
  void set_wal(WalMode wal) { wal_ = wal; }
  void set_salvage(bool salvage) { salvage_ = salvage; }
  WalMode wal() const { return wal_; }
  // The next server of this name gets a blank disk.
  void ReplaceDisk(const SimServer& crashed) { directory_of_.erase(crashed.info().name); }
  // Takes the power from every server and master.
  void CutPower();
  // Cuts it from the servers and the masters, both ways. Clients still reach it.
  void Isolate(const Process& process);
  // Until the cut is mended, the masters find its connections closed and its port refusing.
  void RejectMasters(const SimServer& server);
  // Ends every fault, and restarts whatever is down.
  void Heal();

  void RunFor(Duration duration) { world_.RunFor(duration); }
  void RunUntil(const std::string& what, absl::FunctionRef<bool()> done);
  // Until the master has said so for longer than it takes to notice a failure. Audits every backup.
  void RunUntilHealthy();
  // Audits the pages, and the backups that are level with their primaries. Returns how many are
  // not.
  size_t Audit();
  void AuditPages();

  v1::ClusterStatus Status() { return master().controller().GetStatus(); }
  absl::Status Configure(const std::string& name, const std::string& value);
  absl::Status DrainServer(const std::string& name, bool force = false, bool undo = false);
  // Makes `server` the partition's primary, or a backup in place of `replaced_backup`.
  absl::Status MoveRole(PartitionId partition, const SimServer& server,
                        const SimServer* replaced_backup = nullptr);

  // Through the first client's router.
  v1::BatchResponse Call(v1::BatchRequest batch, Duration timeout = kPatience);
  v1::Result Call(const v1::Operation& operation, Duration timeout = kPatience);
  // Of one server, past the network.
  v1::Result Ask(SimServer& server, const v1::Operation& operation, Duration patience = 50ms);

 private:
  std::map<ServerId, SimServer*> ServersById();
  SimServer& StartServer(const std::string& name, const std::string& host);

  const SimOptions options_;
  World world_;
  Network network_;
  SimDisk disk_;
  SimEtcd etcd_;
  WalMode wal_ = options_.wal;
  bool salvage_ = false;
  std::deque<SimDirectory> directories_;
  std::map<std::string, SimDirectory*> directory_of_;
  std::deque<SimMaster> masters_;
  std::deque<SimServer> servers_;  // A server's id is its place here, from 1.
  std::deque<SimClient> clients_;
  SimRedisClient redis_clients_[2] = {{network_, "proxied", SimRedisClient::Mode::kThroughProxy},
                                      {network_, "direct", SimRedisClient::Mode::kDirect}};
};

}  // namespace thermos
