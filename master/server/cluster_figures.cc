#include "master/server/cluster_figures.h"

namespace thermos {
namespace {

// A server that comes back after this long without being listed has its totals counted twice.
constexpr Duration kKeepReportsFor = std::chrono::hours(24);
// A load describes one second, and servers report at least ten times in it.
constexpr Duration kLoadIsRecentFor = std::chrono::seconds(1);
constexpr Duration kSumLifetime = std::chrono::milliseconds(50);

}  // namespace

void ClusterFigures::Hear(const internal::Heartbeat& heartbeat) {
  const std::shared_ptr<const ClusterMap> map = feed_.map();
  const ServerId id{heartbeat.server().id()};
  if (map == nullptr || map->FindServer(id) == nullptr) return;
  const Instant now = clock_.Now();
  const std::lock_guard lock(mutex_);
  if (!reports_.contains(id)) FoldDeparted(*map, now);
  LastReport& report = reports_[id];
  // A server may have two streams to one master, and either may be the slower.
  if (heartbeat.sent_at_us() < report.sent_at_us) return;
  report = {now, heartbeat.sent_at_us(), heartbeat.usage()};
  report.commands =
      std::make_shared<const internal::CommandCounts>(std::move(*report.usage.mutable_commands()));
  report.usage.clear_commands();
  report.usage.clear_hot_keys();
  report.usage.clear_partitions();
}

void ClusterFigures::FoldDeparted(const ClusterMap& map, Instant now) {
  std::erase_if(reports_, [&](const auto& each) {
    const auto& [id, report] = each;
    if (now - report.heard_at < kKeepReportsFor || map.FindServer(id) != nullptr) return false;
    departed_ += metrics::Figures::Totals::Of(report.usage);
    departed_.commands += metrics::CommandCounts::Of(*report.commands);
    return true;
  });
}

metrics::CommandCounts ClusterFigures::SumCommands() const {
  const std::lock_guard sum_lock(sum_mutex_);
  if (clock_.Now() < sum_expires_at_) return commands_;
  std::vector<std::shared_ptr<const internal::CommandCounts>> reported;
  {
    const std::lock_guard lock(mutex_);
    commands_ = departed_.commands;
    for (const auto& [id, report] : reports_) reported.push_back(report.commands);
  }
  for (const auto& counts : reported) commands_ += metrics::CommandCounts::Of(*counts);
  sum_expires_at_ = clock_.Now() + kSumLifetime;
  return commands_;
}

metrics::Figures ClusterFigures::Read() const {
  metrics::CommandCounts commands = SumCommands();
  const std::shared_ptr<const ClusterMap> map = feed_.map();
  const std::lock_guard lock(mutex_);
  metrics::Figures figures{.totals = departed_};
  for (const auto& [id, report] : reports_) {
    figures.totals += metrics::Figures::Totals::Of(report.usage);
    const ServerInfo* const server = map != nullptr ? map->FindServer(id) : nullptr;
    if (server != nullptr && server->alive) figures.AddLevels(report.usage);
  }
  figures.totals.commands = std::move(commands);
  return figures;
}

std::vector<internal::Load> ClusterFigures::RecentLoads() const {
  const Instant now = clock_.Now();
  const std::lock_guard lock(mutex_);
  std::vector<internal::Load> loads;
  for (const auto& [id, report] : reports_) {
    if (now - report.heard_at <= kLoadIsRecentFor) loads.push_back(report.usage.load());
  }
  return loads;
}

}  // namespace thermos
