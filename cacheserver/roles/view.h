// A map, and what follows from it for one server or for one of its loops.
#pragma once

#include <map>
#include <memory>
#include <set>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "cacheserver/peer/backup_assignment.h"
#include "cacheserver/peer/lane.h"
#include "cacheserver/peer/link.h"

namespace thermos {

struct View {
  // Covers the groups for which `owns` holds. `link_to` gives the link to a peer.
  static View Of(std::shared_ptr<const ClusterMap> map, const ServerInfo& self,
                 absl::FunctionRef<bool(GroupId)> owns,
                 absl::FunctionRef<std::shared_ptr<Link>(ServerId)> link_to);

  // Null if the two share none of its groups.
  Link* FindLink(ServerId peer) const;

  std::shared_ptr<const ClusterMap> map;
  std::vector<PartitionId> primaries;
  bool hands_over = false;  // One of them has stopped for a move.
  std::vector<std::pair<GroupId, AssignmentKind>> assignments;
  // The links to all servers that share a group or a restore with this one. In a swap a server
  // follows its own log, and so has a link to itself.
  std::map<ServerId, std::shared_ptr<Link>> links;
  std::set<Route> routes;
};

// The route by which a server with so many loops reaches `peer` about `group`.
Route RouteOf(const ClusterMap& map, uint32_t loops, ServerId peer, GroupId group);

}  // namespace thermos
