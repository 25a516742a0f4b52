// The Control service, which cacheservers attend.
#pragma once

#include "common/rpc/server.h"
#include "master/server/control_plane.h"

namespace thermos {

// It has a thread of its own, so that no heartbeat waits behind clients.
void AddControlService(rpc::Server& server, ControlPlane& plane);

}  // namespace thermos
