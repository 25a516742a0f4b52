// The map's list of servers.
#pragma once

#include <cstddef>
#include <set>
#include <vector>

#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"

namespace thermos {

// Dead servers without a role are listed only so that status shows them.
inline constexpr size_t kMaxIdleDeadServers = 100;

// The servers that hold a role, or that a move is giving one to.
std::set<ServerId> RoleHolders(const ClusterMap& map);

// The servers that the master has heard from recently, sorted by name.
std::vector<ServerInfo> RecentServers(const ServerLiveness& liveness);

// The recent servers that may be given roles: neither drained nor leaving.
std::vector<ServerId> StayingServers(const ClusterMap& map, const ServerLiveness& liveness);

// Whether the group has a vacant role that one of the `staying` servers could take.
bool CanBeRefilled(const Group& group, const std::vector<ServerId>& staying);

// Lists the servers that have joined, and marks each as alive or dead.
void UpdateServers(ClusterMap& next, const ServerLiveness& liveness);

// Drops each dead server without a role if a later run has its name. Of the others, it keeps the
// newest kMaxIdleDeadServers.
void DropIdleDeadServers(ClusterMap& next);

}  // namespace thermos
