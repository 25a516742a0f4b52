// The shell of a simulated cacheserver.
#pragma once

#include <deque>
#include <map>
#include <memory>
#include <utility>
#include <vector>

#include "cacheserver/disk/data_directory.h"
#include "cacheserver/node/node.h"
#include "cacheserver/roles/roles.h"
#include "tests/sim/cluster/client_port.h"
#include "tests/sim/cluster/kv_stream.h"
#include "tests/sim/disk/directory.h"

namespace thermos {

class SimServer final : public Process, private NodeShell {
 public:
  // Listens at once, and looks for the masters.
  // `data` is what has been opened of `directory`, and null if the log is off.
  SimServer(Network& network, const NodeOptions& options, SimDirectory& directory,
            std::unique_ptr<DataDirectory> data);

  const ServerInfo& info() const { return info_; }
  ServerId id() const { return info_.id; }
  SimLoop& loop(size_t index = 0) { return loops_[index].loop; }
  SimClientPort& client_port() { return client_port_; }
  // What became of the master's last directive.
  const absl::Status& standing() const { return standing_; }
  SimDirectory& directory() const { return directory_; }

  // These only while it is alive.
  Node& node() const { return *node_; }
  Resources& resources() const { return node_->state()->resources; }
  // Those of the loop that owns the group. Null until the cluster has formed, or if that loop
  // hangs.
  Roles* roles(GroupId group);
  Primary* FindPrimary(PartitionId partition);
  // A client's stream, on the next loop in turn.
  KvStream& OpenKvStream();
  // Runs a batch past the network.
  void Serve(const v1::BatchRequest& batch, Duration patience, KvStream::Done done);

  void Crash() override;
  // Crashes, and its disk loses what was not synced.
  void LosePower();
  // Stops the disk log and the checkpoints.
  void set_disk_stalled(bool stalled) { disk_stalled_ = stalled; }
  // Stops the background work, while leases, logs and requests go on.
  void set_work_stalled(bool stalled) { work_stalled_ = stalled; }
  // What is resident beside the data.
  void set_overhead_bytes(size_t bytes) { overhead_bytes_ = bytes; }

  void OnDirective(const internal::Directive& directive) {
    standing_ = node_->OnDirective(directive);
  }

 private:
  struct LoopShell {
    LoopShell(SimServer& server, size_t index);

    SimLoop loop;
    net::Timer work_timer;
    std::unique_ptr<KvBackend> backend;
  };
  // Each direction of a peer's stream is a connection of its own. So the simulator also delivers
  // messages of a broken stream after those of the next.
  struct Stream {
    Connection* connection = nullptr;
    SimServer* receiver = nullptr;  // Whoever had the peer's address.
  };

  void WakeStream(size_t /*loop*/, const PeerStreamId& stream) override { Write(stream); }
  void OnStreamsChanged(size_t /*loop*/) override {}
  void Post(size_t index, std::function<void()> task) override;
  void Call(size_t index, absl::FunctionRef<void()> task) override;
  void WakeWork(size_t index) override;
  void Compute(std::function<void()> task) override;
  void WakeLeases() override;
  void WakeTicker() override;
  void WakeLogSaver() override;
  void WakeDiskTasks() override;
  void SendHeartbeat(internal::Heartbeat heartbeat) override;

  // The loop and the endpoint that have a stream.
  SimLoop& LoopOf(const PeerStreamId& id);
  PeerEndpoint& EndpointOf(const PeerStreamId& id);
  void Write(const PeerStreamId& id);
  void OpenStream(const PeerStreamId& id);
  void Receive(const PeerStreamId& id, internal::PeerMessage& message, Connection& connection);

  void Work(size_t index);
  void Tick();
  void UseDisk(bool& due, Action action);
  void ConnectToMaster(size_t index);

  Network& network_;
  const ServerInfo info_;
  SimDirectory& directory_;
  std::unique_ptr<DataDirectory> data_;
  std::unique_ptr<Node> node_;
  SimLoop control_loop_{*this};
  net::Timer tick_timer_{control_loop_, [this] { Tick(); }};
  std::deque<LoopShell> loops_;
  SimClientPort client_port_{*this, redis::PortKind::kClusterNode, [this] { return node_->map(); }};
  std::deque<KvStream> kv_streams_;
  std::vector<KvStream*> streams_past_network_;
  std::map<PeerStreamId, Stream> streams_;
  std::map<size_t, std::pair<SimMaster*, Connection*>> to_masters_;
  absl::Status standing_;
  size_t overhead_bytes_ = 0;
  bool work_stalled_ = false;
  bool leases_due_ = false;
  bool save_due_ = false;
  bool upkeep_due_ = false;
  bool disk_stalled_ = false;
};

}  // namespace thermos
