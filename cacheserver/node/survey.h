// What a heartbeat says of a server's roles.
#pragma once

#include "cacheserver/memory/memory_guard.h"
#include "cacheserver/roles/roles.h"
#include "thermos/internal/control.pb.h"

namespace thermos {

// Adds what the roles hold and have done. Takes each role's lock in turn.
void ReportUsage(Roles& roles, const View& view, internal::Usage& usage);

// Adds the handovers, the stalls and the usage. Takes each role's lock in turn.
void Survey(Roles& roles, const View& view, const MemoryGuard& memory,
            internal::Heartbeat& heartbeat);

}  // namespace thermos
