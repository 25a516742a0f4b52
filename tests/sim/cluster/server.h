// The shell of a simulated cacheserver.
#pragma once

#include <map>
#include <memory>
#include <utility>

#include "cacheserver/disk/data_directory.h"
#include "cacheserver/node/node.h"
#include "tests/sim/cluster/network.h"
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
  // Only while it is alive.
  Node& node() const { return *node_; }
  // What became of the master's last directive.
  const absl::Status& standing() const { return standing_; }

  SimDirectory& directory() const { return directory_; }

  void Crash() override;
  // Crashes, and its disk loses what was not synced.
  void LosePower();
  // Stops the disk log and the checkpoints.
  void set_disk_stalled(bool stalled) { disk_stalled_ = stalled; }
  // Stops the background work, while leases, logs and requests go on.
  void set_work_stalled(bool stalled) { work_stalled_ = stalled; }

  void OnDirective(const internal::Directive& directive) {
    standing_ = node_->OnDirective(directive);
  }

 private:
  void WakeStream(ServerId peer, Lane lane) override;
  void WakeWorker() override;
  void WakeTicker() override;
  void SetLogAlarm(std::optional<Duration> delay) override;
  void WakeLogSaver() override;
  void WakeDiskKeeper() override;
  void SendHeartbeat(internal::Heartbeat heartbeat) override;

  // Half of the servers cut their log into messages of a few blocks, and read it in turns, as the
  // shortcut through a Redis port does.
  bool TakesShortcuts() const { return Raw(id()) % 2 == 0; }
  void UseDisk(bool& due, Action action);
  void OpenStream(ServerId peer, Lane lane);
  void Receive(internal::PeerMessage& message, Connection& connection);
  void ConnectToMaster(size_t index);

  struct Stream {
    Connection* connection = nullptr;
    SimServer* receiver = nullptr;  // Whoever had the peer's address.
  };

  Network& network_;
  const ServerInfo info_;
  SimDirectory& directory_;
  std::unique_ptr<DataDirectory> data_;
  std::unique_ptr<Node> node_;
  std::map<std::pair<ServerId, Lane>, Stream> streams_;
  std::map<size_t, std::pair<SimMaster*, Connection*>> to_masters_;
  absl::Status standing_;
  uint64_t alarms_set_ = 0;
  bool in_turn_ = false;
  bool work_due_ = false;
  bool tick_due_ = false;
  bool work_stalled_ = false;
  bool save_due_ = false;
  bool upkeep_due_ = false;
  bool disk_stalled_ = false;
};

}  // namespace thermos
