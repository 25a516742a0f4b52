// The shell of a simulated master, and its disk.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "master/control/controller.h"
#include "tests/sim/cluster/network.h"

namespace thermos {

class SimClient;

// Outlives the masters that use it.
class SimDisk final : public MapStore {
 public:
  explicit SimDisk(World& world) : world_(world) {}

  absl::StatusOr<std::optional<ClusterMap>> Load() override { return map; }
  absl::Status Save(const ClusterMap& next) override;

  std::optional<ClusterMap> map;
  bool failing = false;  // Every save reports a failure, and some are kept all the same.
  std::function<bool(const ClusterMap&)> refuses;  // These saves fail and are not kept.

 private:
  World& world_;
};

class SimMaster final : public Process {
 public:
  SimMaster(Network& network, ControllerOptions options, SimDisk& disk);

  // Only while it is alive. What a call changes is announced at the next tick.
  Controller& controller() const { return *controller_; }

  void Crash() override;

  void OnHeartbeat(const internal::Heartbeat& heartbeat, SimServer& server, Connection& connection);
  void OnWatch(SimClient& client, Connection& connection);

 private:
  void Announce();
  void SendSlotMap(SimClient& client, Connection& connection);

  Network& network_;
  std::unique_ptr<Controller> controller_;
  std::map<ServerId, std::pair<SimServer*, Connection*>> attendees_;
  std::vector<std::pair<SimClient*, Connection*>> watchers_;
};

}  // namespace thermos
