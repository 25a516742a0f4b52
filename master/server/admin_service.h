// The Admin service.
#pragma once

#include "common/rpc/server.h"
#include "master/server/control_plane.h"
#include "master/server/map_feed.h"

namespace thermos {

// It has threads of its own, and the slot map is served even while a save is stuck. A master
// that stands by serves the slot map itself, and passes other calls to the leader.
void AddAdminService(rpc::Server& server, ControlPlane& plane, MapFeed& feed);

}  // namespace thermos
