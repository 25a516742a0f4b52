// Questions about who holds the roles of a group.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "common/map/cluster_map.h"

namespace thermos {

using ServerFilter = absl::FunctionRef<bool(ServerId)>;

// Returns each server of the group once, primaries first.
std::vector<ServerId> Holders(const Group& group);

// How many more failures the group can survive: the number of servers that have a complete role and
// pass `counts`, minus k (R14). A decoding primary counts only through its backup role. The result
// is negative if the group's data cannot be rebuilt from those servers.
int Margin(const Group& group, ServerFilter counts);

bool HoldsAnyRole(const ClusterMap& map, ServerId server);

// The group as the commit of its move leaves it.
Group Committed(Group group);

// The servers that a move gives roles to.
std::vector<ServerId> Receivers(const Move& move);

// Returns the drain of the server with this name, or null if it is not drained.
const Drain* FindDrain(const ClusterMap& map, const std::string& name);

// Whether a server must give up its roles, because it is drained or has been told to stop.
bool IsDeparting(const ClusterMap& map, const ServerInfo& server);

}  // namespace thermos
