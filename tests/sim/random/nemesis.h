// Hurts a cluster at random.
#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "tests/sim/cluster/sim_cluster.h"
#include "tests/sim/random/random_run.h"
#include "tests/sim/random/workload.h"

namespace thermos {

class Nemesis {
 public:
  Nemesis(SimCluster& cluster, Workload& workload, Damage damage);

  // Waits for a moment, if it can for one in a takeover, a decode, a fill, a hand-over or a
  // transaction, and causes one fault or planned change. Most faults end by themselves after a
  // while.
  void Strike();

  // Heals the cluster, and ends the drains.
  void Relent();

 private:
  using Fault = void (Nemesis::*)(SimServer& victim);

  bool OnBulk(internal::PeerMessage& message);
  bool OnSteps(const internal::PeerMessage& message);
  SimServer& AwaitVictim();
  // Null if no step gets there soon.
  SimServer* AwaitVictimInStep();
  SimServer& AnyServer();

  void CrashServers(SimServer& victim);
  void CrashWithUnequalLogs(SimServer& victim);
  void PauseServer(SimServer& victim);
  void CutSomeLinks(SimServer& victim);
  void CutOffStepByStep(SimServer& victim);
  void FeignDeath(SimServer& victim);
  void BreakConnections(SimServer& victim);
  void StallWork(SimServer& victim);
  void HangLoop(SimServer& victim);
  void SqueezeMemory(SimServer& victim);
  void CrowdClients(SimServer& victim);
  void CorruptFetches(SimServer& victim);
  void HurtMaster(SimServer& victim);
  void DeposeLeader(SimServer& victim);
  void HurtEtcd(SimServer& victim);
  void Reconfigure(SimServer& victim);
  void AddServer(SimServer& victim);
  void DrainServer(SimServer& victim);
  void MoveRoleTo(SimServer& victim);
  void RestartGracefully(SimServer& victim);
  void StallDisk(SimServer& victim);
  void BreakDisk(SimServer& victim);
  void FailReads(SimServer& victim);
  void CutPower(SimServer& victim);

  void RestartLater(const SimServer& crashed);
  void RestartWhenItMayGo(SimServer& leaving);
  bool MasterAnswers() { return cluster_.master().leads() && !cluster_.master().paused(); }
  bool IsHandingOver();

  void Pause(Process& victim);
  void HurtEtcdLink(SimMaster& master, SimEtcdLink::State state, Duration duration);
  void CutFor(const Process& from, const Process& to, Duration duration);

  bool MayCrash(const SimServer& victim);
  // Whether every group keeps k complete roles without the crashed servers and `also`.
  bool Survives(const ClusterMap& map, ServerId also = ServerId::kNone);
  bool IsUnlucky(const ClusterMap& next);
  const ClusterMap* NewestMapOfServers();

  Duration AWhile();
  // Not if the cluster has been healed by then.
  void After(Duration delay, Action action);

  SimCluster& cluster_;
  Workload& workload_;
  Random& random_;
  const Damage damage_;
  const Duration timeout_;
  std::vector<Fault> faults_;  // Each as often as it is likely.
  const bool loses_bulk_;
  const bool loses_steps_ = random_.OneIn(3);
  // Sound disks that are synced before each reply cover any number of crashes.
  const bool durable_;
  int64_t bulk_messages_to_wait_ = 0;
  ServerId busy_server_ = ServerId::kNone;  // One end of the message that was awaited.
  std::optional<int> awaited_kind_;         // Of a StepMessage.
  Duration corrupt_until_{0};
  bool relented_ = false;
  int joins_left_ = 3;
  std::set<std::string> drained_;
  std::set<ServerId> leaving_;
};

}  // namespace thermos
