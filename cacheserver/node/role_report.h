// What a heartbeat says of a server's roles.
#pragma once

#include "cacheserver/roles/roles.h"
#include "thermos/internal/control.pb.h"

namespace thermos {

// Writes the handovers, the stalls and the usage of one loop's roles to an empty report.
void ReportRoles(Roles& roles, internal::Heartbeat& report);

// Adds one loop's report to those of the others.
void AddReport(const internal::Heartbeat& of_loop, internal::Heartbeat& heartbeat);

// Adds what is known of the server as a whole, after the reports of all its loops.
void CompleteReport(const ServerState& server, internal::Heartbeat& heartbeat);

}  // namespace thermos
