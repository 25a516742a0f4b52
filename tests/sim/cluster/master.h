// The shell of a simulated master, and its disk.
#pragma once

#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "common/metrics/latencies.h"
#include "master/control/controller.h"
#include "master/proxy/redis/sequencer.h"
#include "master/state/election.h"
#include "tests/sim/cluster/client_port.h"
#include "tests/sim/cluster/etcd.h"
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
  // A few time-outs, so that runs see it end.
  static constexpr Duration kGrace = 2s;

  // Takes the first free place among the network's masters. Uses `etcd`, or if that is null `disk`.
  SimMaster(Network& network, ControllerOptions options, SimDisk& disk, SimEtcd* etcd, int loops);

  // As far as it knows.
  bool leads() const { return alive() && (!candidacy_ || candidacy_->election.term()); }
  // The revision of the last election that it won; 0 if there is none.
  int64_t elected_at() const { return term_ ? term_->fence().revision : 0; }
  // These two only with etcd.
  SimEtcdLink& etcd_link() { return candidacy_->link; }
  void Resign() { candidacy_->election.Resign(); }

  // That of its last term, and only while it is alive. What a call changes is announced at the next
  // tick.
  Controller& controller() const { return *controller_; }

  SimClientPort& client_port() { return client_port_; }

  void Crash() override;

  void OnHeartbeat(const internal::Heartbeat& heartbeat, SimServer& server, Connection& connection);
  void OnWatch(SimClient& client, Connection& connection);

 private:
  struct Candidacy {
    Candidacy(Process& master, SimEtcd& etcd)
        : link(master.world(), etcd),
          election(etcd_store, master, master.name(), kGrace, master.name() + ":7401") {}

    SimEtcdLink link;
    EtcdStore etcd_store{link, SimEtcd::kPrefix};
    Election election;
  };

  void StartProxy();
  void StepElection();
  void ProbeDisconnected();
  void Announce();
  void Publish(const std::shared_ptr<const ClusterMap>& map);
  void SendSlotMap(SimClient& client, Connection& connection);

  Network& network_;
  ControllerOptions options_;
  std::optional<Candidacy> candidacy_;
  std::shared_ptr<Term> term_;
  std::unique_ptr<Controller> controller_;
  std::shared_ptr<const ClusterMap> published_;
  std::map<ServerId, std::pair<SimServer*, Connection*>> attendees_;
  std::vector<std::pair<SimClient*, Connection*>> watchers_;

  // The Redis proxy.
  std::deque<SimLoop> loops_;
  metrics::Latencies latencies_;
  std::map<ServerId, Instant> heard_at_;
  std::optional<redis::Sequencer> sequencer_;
  SimClientPort client_port_{*this, redis::PortKind::kPlain, [this] { return published_; }};
};

}  // namespace thermos
