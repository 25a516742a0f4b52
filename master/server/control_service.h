// The Control service, to which cacheservers send their heartbeats.
#pragma once

#include "common/rpc/server.h"
#include "master/server/control_plane.h"
#include "master/server/port_prober.h"

namespace thermos {

// Its calls move to `loop`, so that no heartbeat waits behind clients. That loop waits whenever the
// plane does. `prober` belongs to it.
void AddControlService(rpc::Server& server, net::Loop& loop, ControlPlane& plane,
                       PortProber& prober);

}  // namespace thermos
