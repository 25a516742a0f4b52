// Looks inside the servers, and compares what backups hold with what their primaries hold.
#pragma once

#include <cstddef>
#include <map>

#include "tests/sim/cluster/server.h"

namespace thermos {

// Audits each complete backup of `map` that has applied all of its group's logs: its hot keys,
// intents and decisions, its catalog with the dead bitmaps, and its parity. The same for the backup
// and the heir of a move, whose cold keys are compared too. A difference is fatal. Returns how many
// backup roles it had to pass over.
size_t AuditBackups(const ClusterMap& map, const std::map<ServerId, SimServer*>& servers);

// In each primary that has all its data, every head must have its pages, and every page one head or
// the note of one that has gone (R23). Anything else is fatal.
void AuditPages(const ClusterMap& map, const std::map<ServerId, SimServer*>& servers);

}  // namespace thermos
