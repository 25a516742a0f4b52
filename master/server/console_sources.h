// Where the console gets its data.
#pragma once

#include <string>

#include "master/console/routes.h"
#include "master/server/control_plane.h"
#include "master/server/map_feed.h"

namespace thermos {

// A master that stands by asks the leader, so the console works at any master. `slow_log` and
// `address` are this master's own. The first three arguments must outlive the result.
console::Sources ConsoleSources(ControlPlane& plane, const MapFeed& feed, const SlowLog& slow_log,
                                const std::string& address);

}  // namespace thermos
