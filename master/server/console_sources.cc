#include "master/server/console_sources.h"

#include <utility>

#include "master/server/admin_service.h"

namespace thermos {
namespace {

// Two such waits end before the page gives this master up.
constexpr Duration kLeaderTimeout = std::chrono::seconds(2);

console::Overview ReadOverview(ControlPlane& plane, const MapFeed& feed, std::string address) {
  console::Overview overview{.master = std::move(address),
                             .leads = plane.Run([](Controller&) { return true; }).has_value(),
                             .status = GetStatus(plane, kLeaderTimeout),
                             .map = feed.map()};
  if (overview.status.ok()) {
    overview.hot_keys = GetHotKeys(plane, kLeaderTimeout).value_or(v1::HotKeys());
  }
  return overview;
}

}  // namespace

console::Sources ConsoleSources(ControlPlane& plane, const MapFeed& feed, std::string address) {
  return {.overview = [&plane, &feed, address = std::move(address)] {
    return ReadOverview(plane, feed, address);
  }};
}

}  // namespace thermos
