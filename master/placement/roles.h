// Questions about who holds the roles of a group.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "common/map/cluster_map.h"

namespace thermos {

using ServerFilter = absl::FunctionRef<bool(ServerId)>;

// Each server once, primaries first.
std::vector<ServerId> Holders(const Group& group);

// How many more than k servers pass `counts` and have a complete role (R14). A decoding primary
// counts only through its backup role. Negative if the group's data cannot be rebuilt from them.
int Margin(const Group& group, ServerFilter counts);

bool HoldsAnyRole(const ClusterMap& map, ServerId server);

// The group as the commit of its move leaves it.
Group Committed(Group group);

// The servers that a move gives roles to.
std::vector<ServerId> Receivers(const Move& move);

// Null unless the servers of this name are to hold no role.
const Drain* FindDrain(const ClusterMap& map, const std::string& name);

// Whether a server is to be without roles, for it is drained or has been told to stop.
bool IsDeparting(const ClusterMap& map, const ServerInfo& server);

}  // namespace thermos
