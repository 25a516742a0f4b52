// What a cacheserver shows of itself: to probes, to Prometheus and to `kvctl top`.
#pragma once

#include <mutex>

#include "cacheserver/node/node.h"
#include "cacheserver/replication/activity.h"
#include "cacheserver/server/readiness.h"
#include "common/http/monitoring.h"
#include "common/metrics/figures.h"
#include "common/rpc/server.h"

namespace thermos {

namespace internal {
class Load;
}  // namespace internal

// Probes and ticks take no role's lock.
class ServerMonitor final : public http::Monitored {
 public:
  // Keeps the health service of `server` true.
  ServerMonitor(const Node& node, rpc::Server& server);

  // For the ticker's thread.
  void Tick();

  void ReportLoad(internal::Load& load) const;
  // As they are now. Takes each role's lock in turn.
  metrics::Figures ReadFigures() const;

  // After each round of the worker, which takes every role's lock and so shows a deadlock.
  void OnWorked() { pulse_.Beat(); }

  absl::Status CheckLive() const override { return pulse_.Check(); }
  absl::Status CheckReady() const override;
  void WriteMetrics(metrics::Page& page) const override;

 private:
  struct Sample {
    Instant at;
    metrics::Tally<Traffic> traffic;
    metrics::Latencies::Reading latencies;
  };

  void JudgeReadiness();

  const Node& node_;
  rpc::Server& server_;
  http::Pulse pulse_{SystemClock()};
  Readiness readiness_;

  mutable std::mutex mutex_;
  Sample earlier_;
  Sample later_;
  absl::Status ready_;
};

}  // namespace thermos
