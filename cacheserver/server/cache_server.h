// A node with its threads and its gRPC port.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "cacheserver/commands/kv_batch_job.h"
#include "cacheserver/node/node.h"
#include "cacheserver/server/alarm.h"
#include "cacheserver/server/disk_threads.h"
#include "cacheserver/server/heap_slack.h"
#include "cacheserver/server/master_link.h"
#include "cacheserver/server/monitor.h"
#include "cacheserver/server/peer_network.h"
#include "cacheserver/snapshot/snapshot_readers.h"
#include "common/process/address.h"
#include "common/process/ticker.h"
#include "common/rpc/server.h"

namespace thermos {

class CacheServer final : private NodeShell {
 public:
  // Requests over gRPC may hold `request_bytes` while they wait, and the results of all clients as
  // much.
  CacheServer(const NodeOptions& options, std::vector<std::string> masters, int threads,
              size_t request_bytes);
  // Stops every thread before anything is destroyed.
  ~CacheServer();

  // Listens, and then starts to look for the master.
  absl::Status Start(const HostPort& listen);

  // Returns when the server's roles have gone to others, or cannot, or `patience` is over.
  // Requests that still wait then fail.
  void HandOver(Duration patience);

  Node& node() { return node_; }
  ResultBudget& results() { return results_; }
  const ServerMonitor& monitor() const { return monitor_; }

 private:
  void WakeStream(ServerId peer, Lane lane) override { peers_.Wake(peer, lane); }
  void WakeWorker() override { worker_.Wake(); }
  void WakeTicker() override;
  void SetLogAlarm(std::optional<Duration> delay) override { log_alarm_.Set(delay); }
  void WakeLogSaver() override;
  void WakeDiskKeeper() override { disk_->WakeKeeper(); }
  void SendHeartbeat(internal::Heartbeat heartbeat) override;
  void Work();
  void MeasureMemory();

  const size_t memory_bytes_;
  size_t resident_bytes_ = 0;  // These two are for the ticker's thread.
  uint64_t ticks_ = 0;
  std::atomic<Duration> tick_interval_ = Node::kTickInterval;
  ResultBudget results_;
  Node node_;
  SnapshotReaders snapshots_;
  rpc::Server server_;
  ServerMonitor monitor_{node_, server_};
  PeerNetwork peers_;
  MasterLink master_;
  std::unique_ptr<DiskThreads> disk_;  // Null if the log is off.
  HeapSlack heap_slack_{memory_bytes_};
  std::mutex ticker_mutex_;  // The worker may wake the ticker while that is made or ended.
  std::optional<Ticker> ticker_;
  Alarm log_alarm_;
  Ticker worker_;  // Last, so that it ends first.
};

}  // namespace thermos
