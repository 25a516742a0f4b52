// A node with its threads and its ports.
#pragma once

#include <atomic>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "cacheserver/node/node.h"
#include "cacheserver/server/disk_threads.h"
#include "cacheserver/server/heap_slack.h"
#include "cacheserver/server/master_link.h"
#include "cacheserver/server/monitor.h"
#include "cacheserver/server/peer_streams.h"
#include "common/redis/server.h"
#include "common/rpc/execute_service.h"
#include "common/rpc/kv_service.h"

namespace thermos {

// Each of the node's loops has a thread, which serves clients of both protocols and that loop's
// streams to the peers. One more has the leases and the heartbeats, and accepts the peers.
class CacheServer final : private NodeShell {
 public:
  struct Ports {
    std::unique_ptr<net::Listener> grpc;
    std::unique_ptr<net::Listener> peers;
    std::unique_ptr<net::Listener> redis;  // May be null.
  };

  // Starts to serve clients and to look for the master.
  CacheServer(const NodeOptions& options, Ports ports, std::vector<std::string> masters);
  // Stops every thread before anything is destroyed.
  ~CacheServer();

  // Returns when the server's roles have gone to others, or cannot, or `patience` is over.
  // Requests that still wait then fail, and their clients are told so.
  void HandOver(Duration patience);

  const ServerMonitor& monitor() const { return monitor_; }
  size_t redis_clients() { return redis_ ? redis_->port().client_count() : 0; }

 private:
  // What the shell keeps for one of the node's loops.
  struct LoopShell {
    LoopShell(CacheServer& server, size_t index);

    PeerStreams streams;
    net::Timer work_timer;
    std::atomic<bool> work_is_due = false;
    std::atomic<bool> busy = false;  // With background work.
  };

  void WakeStream(size_t loop, const PeerStreamId& stream) override;
  void OnStreamsChanged(size_t loop) override;
  void Post(size_t loop, std::function<void()> task) override;
  void Call(size_t loop, absl::FunctionRef<void()> task) override { loops_[loop]->Call(task); }
  void Compute(std::function<void()> task) override { computing_loop_.Post(std::move(task)); }
  void WakeWork(size_t loop) override;
  void WakeLeases() override;
  void WakeTicker() override;
  void WakeLogSaver() override;
  void WakeDiskTasks() override { disk_->WakeWorker(); }
  void SendHeartbeat(internal::Heartbeat heartbeat) override;

  void ServeClients(Ports& ports);
  void Work(size_t loop);
  void Tick();
  void MeasureMemory();
  void FreeMemory();

  const size_t memory_bytes_;
  net::ClientMemory client_memory_;
  const std::shared_ptr<Diagnostics> diagnostics_;
  net::Loops loops_;
  net::Loop control_loop_;
  net::Loop computing_loop_;
  Node node_;
  std::deque<LoopShell> loop_shells_;
  rpc::KvService kv_;
  std::optional<rpc::ExecuteService> execute_;
  rpc::Server server_{loops_};
  std::optional<redis::Server> redis_;
  ServerMonitor monitor_{node_, diagnostics_->stats, server_};

  // These are for the control loop.
  PeerStreams leases_{control_loop_, node_, node_};
  rpc::Server peer_server_{std::vector{&control_loop_}};
  MasterLink master_;
  net::Timer tick_timer_{control_loop_, [this] { Tick(); }};
  std::atomic<bool> leases_are_due_ = false;
  uint64_t followed_version_ = 0;
  size_t resident_bytes_ = 0;
  uint64_t ticks_ = 0;

  std::unique_ptr<DiskThreads> disk_;  // Null if the log is off.
  HeapSlack heap_slack_{memory_bytes_};
  // Giving memory back to the system can take too long for a loop.
  std::optional<Ticker> memory_thread_;
};

}  // namespace thermos
