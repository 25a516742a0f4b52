// All that a cacheserver has once it belongs to a cluster.
#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <utility>

#include "cacheserver/disk/disk_keeper.h"
#include "cacheserver/node/executor.h"
#include "cacheserver/node/maintenance.h"
#include "cacheserver/node/node.h"
#include "cacheserver/replication/log_pacer.h"
#include "cacheserver/roles/log_exchange.h"

namespace thermos {

// Wires the parts together. Each method ends by resuming the jobs that it may have unblocked, and
// by waking the streams that have something to send. Those for maps, leases and heartbeats leave
// the jobs to the worker, so that their threads stay free. Jobs and log leave the streams to
// EndTurn. Node states the contracts.
class Engine {
 public:
  Engine(const NodeOptions& options, const Clock& clock, NodeShell& shell,
         std::shared_ptr<const ClusterMap> map);

  Roles& roles() { return roles_; }
  MemoryGuard& memory() { return memory_; }

  void Submit(std::shared_ptr<Job> job) { executor_.Submit(std::move(job)); }
  void EndTurn();
  void Apply(std::shared_ptr<const ClusterMap> map);
  void OnMasterLease(Instant end);
  void EndWaits();

  // The roles must be those of the message's map, or newer, unless it has leases.
  void OnPeerMessage(internal::PeerMessage& message);
  bool TakePeerMessage(ServerId peer, Lane lane, internal::PeerMessage& message, size_t log_bytes);
  void OnStreamBroken(ServerId peer, Lane lane);

  // `elapsed` is the time for which the process has run since the last tick.
  void Tick(Duration elapsed);
  bool Work();
  void OnLogAlarm();

  void SaveLog();
  bool TendDisk();
  absl::Status CloseLog() { return keeper_->saver.Close(); }

  // Whether the master should hear from this server before the next heartbeat is due.
  bool TakeNews() { return worker_.TakeNews(); }
  void Report(internal::Heartbeat& heartbeat);

 private:
  bool Compose(Link& link, Lane lane, internal::PeerMessage& message, size_t log_bytes);
  void OnLogTraffic(Link& link, const internal::LogTraffic& traffic);
  void TendRoles(Duration elapsed);
  void OnMemoryNews(Link& link, const internal::MemoryNews& news);
  void ComposeMemoryNews(Link& link, internal::MemoryNews& news);
  void ReleaseLog();
  void ResumeAndWake();
  void WakeStreams(Lane lane);

  NodeShell& shell_;
  Roles roles_;
  MemoryGuard memory_;
  std::atomic<Instant> master_lease_end_{};
  std::atomic<bool> stopping_ = false;
  std::atomic<Duration> untended_{};  // From a tick that the worker has yet to follow up.
  LogExchange log_exchange_;
  LogPacer pacer_;
  Executor executor_;
  Worker worker_;
  std::optional<DiskKeeper> keeper_;
};

}  // namespace thermos
