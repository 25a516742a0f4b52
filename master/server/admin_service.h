// The Admin service.
#pragma once

#include <memory>

#include "common/process/thread_pool.h"
#include "common/rpc/server.h"
#include "master/server/control_plane.h"
#include "master/server/map_feed.h"

namespace thermos {

// Calls that may wait run on the threads that it returns. Destroy those once the server's loops
// have stopped. The slot map is served even while a save is stuck. A master that stands by serves
// the slot map itself, and passes other calls to the leader.
[[nodiscard]] std::unique_ptr<ThreadPool> AddAdminService(rpc::Server& server, ControlPlane& plane,
                                                          MapFeed& feed);

// The service's calls of these names. They wait for a map that is being saved, or for the leader.
absl::StatusOr<v1::ClusterStatus> GetStatus(ControlPlane& plane, Duration time_left);
absl::StatusOr<v1::HotKeys> GetHotKeys(ControlPlane& plane, Duration time_left);

}  // namespace thermos
