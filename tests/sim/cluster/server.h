// The shell of a simulated cacheserver.
#pragma once

#include <map>
#include <memory>
#include <utility>

#include "cacheserver/node/node.h"
#include "tests/sim/cluster/network.h"

namespace thermos {

class SimServer final : public Process, private NodeShell {
 public:
  // Listens at once, and looks for the masters.
  SimServer(Network& network, const NodeOptions& options);

  const ServerInfo& info() const { return info_; }
  ServerId id() const { return info_.id; }
  // Only while it is alive.
  Node& node() const { return *node_; }
  // What became of the master's last directive.
  const absl::Status& standing() const { return standing_; }

  void Crash() override;
  // Stops the background work, while leases, logs and requests go on.
  void set_work_stalled(bool stalled) { work_stalled_ = stalled; }

  void OnDirective(const internal::Directive& directive) {
    standing_ = node_->OnDirective(directive);
  }

 private:
  void WakeStream(ServerId peer, Lane lane) override;
  void WakeWorker() override;
  void WakeTicker() override;
  void SendHeartbeat(internal::Heartbeat heartbeat) override;

  void OpenStream(ServerId peer, Lane lane);
  void Receive(internal::PeerMessage message, Connection& connection);
  void ConnectToMaster(size_t index);

  struct Stream {
    Connection* connection = nullptr;
    SimServer* receiver = nullptr;  // Whoever had the peer's address.
  };

  Network& network_;
  const ServerInfo info_;
  std::unique_ptr<Node> node_;
  std::map<std::pair<ServerId, Lane>, Stream> streams_;
  std::map<size_t, std::pair<SimMaster*, Connection*>> to_masters_;
  absl::Status standing_;
  bool work_due_ = false;
  bool tick_due_ = false;
  bool work_stalled_ = false;
};

}  // namespace thermos
