// What a master shows of itself and, while it leads, of the cluster.
#pragma once

#include <atomic>

#include "common/diagnostics/command_stats.h"
#include "common/http/monitoring.h"
#include "common/metrics/latencies.h"
#include "common/rpc/server.h"
#include "master/server/control_plane.h"
#include "master/server/map_feed.h"

namespace thermos {

// Of the batches that the proxies forward.
struct ProxyLatencies {
  metrics::Latencies grpc;
  metrics::Latencies resp;
};

// Cacheservers must reach a master to form a cluster, so its readiness does not depend on them.
// With etcd it is ready once it has known a leader, and stays so: the proxy needs no etcd.
class MasterMonitor final : public http::Monitored {
 public:
  // Keeps the health service of `server` true.
  MasterMonitor(ControlPlane& plane, const MapFeed& feed, const ProxyLatencies& proxied,
                const CommandStats& commands, rpc::Server& server, bool with_etcd);

  // Call after each tick of the plane, which begin when the master serves.
  void Tick();

  // From now on the master is not ready.
  void OnStopping();

  absl::Status CheckLive() const override { return pulse_.Check(); }
  absl::Status CheckReady() const override;
  // Waits for a map that is being saved.
  void WriteMetrics(metrics::Page& page) const override;

 private:
  void UpdateHealth(bool knows_leader);

  ControlPlane& plane_;
  const MapFeed& feed_;
  const ProxyLatencies& proxied_;
  const CommandStats& commands_;
  rpc::Server& server_;
  const bool with_etcd_;
  std::atomic<bool> ready_ = false;
  std::atomic<bool> stopping_ = false;
  http::Pulse pulse_{SystemClock()};
};

}  // namespace thermos
