#include "master/server/console_sources.h"

#include <memory>
#include <utility>

#include "master/server/admin_service.h"
#include "master/server/slow_log_reader.h"

namespace thermos {
namespace {

// For the leader and the cacheservers. The page waits longer for this master.
constexpr Duration kAnswerTimeout = std::chrono::seconds(2);
constexpr size_t kSlowCommandsShown = 50;

console::Overview ReadOverview(ControlPlane& plane, const MapFeed& feed, std::string address) {
  return {.master = std::move(address),
          .leads = plane.Run([](Controller&) { return true; }).has_value(),
          .status = GetStatus(plane, kAnswerTimeout),
          .map = feed.map()};
}

absl::StatusOr<std::vector<SlowCommand>> ReadSlowLog(const MapFeed& feed, SlowLogReader& reader) {
  const std::shared_ptr<const ClusterMap> map = feed.map();
  if (map == nullptr) return absl::UnavailableError("the cluster has not formed");
  auto commands = reader.Read(kSlowCommandsShown, kAnswerTimeout);
  if (commands.ok() && commands->empty() && map->settings.slowlog_threshold == kNeverSlow) {
    return absl::FailedPreconditionError("the setting slowlog_threshold is off");
  }
  return commands;
}

}  // namespace

console::Sources ConsoleSources(ControlPlane& plane, const MapFeed& feed, const SlowLog& slow_log,
                                const std::string& address) {
  const auto reader = std::make_shared<SlowLogReader>(feed, slow_log);
  return {.overview = [&plane, &feed, address] { return ReadOverview(plane, feed, address); },
          .hot_keys = [&plane] { return GetHotKeys(plane, kAnswerTimeout); },
          .slow_log = [&feed, reader] { return ReadSlowLog(feed, *reader); }};
}

}  // namespace thermos
