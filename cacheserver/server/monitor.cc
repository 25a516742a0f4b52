#include "cacheserver/server/monitor.h"

#include <utility>

#include "cacheserver/roles/roles.h"
#include "cacheserver/server/metrics_page.h"
#include "common/process/resources.h"
#include "thermos/internal/control.pb.h"

namespace thermos {
namespace {

// As often as `kvctl top` asks.
constexpr Duration kLoadWindow = std::chrono::seconds(1);

}  // namespace

ServerMonitor::ServerMonitor(const Node& node, const CommandStats& commands, rpc::Server& server)
    : node_(node),
      commands_(commands),
      server_(server),
      readiness_(node.self().id),
      later_{SystemClock().Now()} {
  while (pulses_.size() < node.self().loops) pulses_.emplace_back(SystemClock());
  UpdateReadiness();
}

void ServerMonitor::Tick() {
  UpdateReadiness();
  const Instant now = SystemClock().Now();
  const std::lock_guard lock(mutex_);
  if (node_.state() == nullptr) {
    later_.at = now;
  } else if (now - later_.at >= kLoadWindow) {
    const Activity& activity = node_.state()->resources.activity;
    earlier_ = std::exchange(later_, {now, activity.traffic.Read(), activity.job_latencies.Read()});
  }
}

void ServerMonitor::UpdateReadiness() {
  const std::shared_ptr<const ClusterMap> map = node_.map();
  absl::Status ready = readiness_.Evaluate({map.get(), node_.AwaitsForming(), node_.leaving()});
  server_.SetServing("", ready.ok());
  server_.SetServing("thermos.v1.Kv", map != nullptr && !node_.leaving());
  const std::lock_guard lock(mutex_);
  ready_ = std::move(ready);
}

void ServerMonitor::ReportLoad(internal::Load& load) const {
  const std::lock_guard lock(mutex_);
  const metrics::Tally<Traffic> done = later_.traffic - earlier_.traffic;
  const float seconds = std::chrono::duration<float>(later_.at - earlier_.at).count();
  load.set_reads(done[Traffic::kReads] / seconds);
  load.set_writes(done[Traffic::kWrites] / seconds);
  load.set_hits(done[Traffic::kHits] / seconds);
  load.set_misses(done[Traffic::kMisses] / seconds);
  load.set_errors((done[Traffic::kTryAgain] + done[Traffic::kClusterDown] +
                   done[Traffic::kOutOfMemory] + done[Traffic::kDiskFailure] +
                   done[Traffic::kDamaged] + done[Traffic::kOutcomeUnknown]) /
                  seconds);
  load.set_p99_us(metrics::Quantile(later_.latencies - earlier_.latencies, 0.99).count());
}

metrics::Figures ServerMonitor::ReadFigures() const {
  internal::Heartbeat report;
  node_.Report(report);
  internal::Usage& usage = *report.mutable_usage();
  usage.set_rss_bytes(ResidentBytes());
  ReportLoad(*usage.mutable_load());
  metrics::Figures figures{.totals = metrics::Figures::Totals::Of(usage)};
  figures.AddLevels(usage);
  return figures;
}

absl::Status ServerMonitor::CheckLive() const {
  absl::Status live;
  for (const http::Pulse& pulse : pulses_) live.Update(pulse.Check());
  return live;
}

absl::Status ServerMonitor::CheckReady() const {
  const std::lock_guard lock(mutex_);
  return ready_;
}

void ServerMonitor::WriteMetrics(metrics::Page& page) const {
  WriteNodeMetrics(node_, page);
  commands_.Read().WriteTo(page);
}

}  // namespace thermos
