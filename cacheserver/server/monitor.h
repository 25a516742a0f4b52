// What a cacheserver shows of itself: to probes, to Prometheus and to `kvctl top`.
#pragma once

#include <deque>
#include <mutex>

#include "cacheserver/node/node.h"
#include "cacheserver/replication/activity.h"
#include "cacheserver/server/readiness.h"
#include "common/diagnostics/command_stats.h"
#include "common/http/monitoring.h"
#include "common/metrics/figures.h"
#include "common/rpc/server.h"

namespace thermos {

namespace internal {
class Load;
}  // namespace internal

// Thread-safe. Nothing here waits for a loop.
class ServerMonitor final : public http::Monitored {
 public:
  // Keeps the health service of `server` true.
  ServerMonitor(const Node& node, const CommandStats& commands, rpc::Server& server);

  // After each tick of the node.
  void Tick();

  void ReportLoad(internal::Load& load) const;
  metrics::Figures ReadFigures() const;

  // After each slice of that loop's background work, which shows that it does not hang.
  void OnWorked(size_t loop) { pulses_[loop].Beat(); }

  absl::Status CheckLive() const override;
  absl::Status CheckReady() const override;
  void WriteMetrics(metrics::Page& page) const override;

 private:
  struct Sample {
    Instant at;
    metrics::Tally<Traffic> traffic;
    metrics::Latencies::Reading latencies;
  };

  void UpdateReadiness();

  const Node& node_;
  const CommandStats& commands_;
  rpc::Server& server_;
  std::deque<http::Pulse> pulses_;  // By loop.
  Readiness readiness_;

  mutable std::mutex mutex_;
  Sample earlier_;
  Sample later_;
  absl::Status ready_;
};

}  // namespace thermos
