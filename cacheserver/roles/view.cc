#include "cacheserver/roles/view.h"

#include <algorithm>
#include <numeric>

namespace thermos {
namespace {

// Visits the other servers whose disks `self` restores from, or that restore from its disk.
void ForEachRestorePartner(const ClusterMap& map, ServerId self,
                           absl::FunctionRef<void(ServerId, GroupId)> visit) {
  for (const auto& [partition, chain] : map.chains) {
    const PrimaryRole& primary = map.primary(partition);
    if (!primary.restoring()) continue;
    for (const DiskChain::Span& span : chain.spans) {
      const ServerInfo* const holder = map.FindHolder(span.disk);
      if (holder == nullptr || holder->id == primary.server) continue;
      if (primary.server == self) visit(holder->id, map.GroupOf(partition));
      if (holder->id == self) visit(primary.server, map.GroupOf(partition));
    }
  }
}

}  // namespace

Route RouteOf(const ClusterMap& map, uint32_t loops, ServerId peer, GroupId group) {
  const ServerInfo* const listed = map.FindServer(peer);
  const uint64_t theirs = listed == nullptr ? 1 : std::max<uint32_t>(listed->loops, 1);
  return {peer, static_cast<uint32_t>(Raw(group) % std::lcm<uint64_t>(loops, theirs))};
}

View View::Of(std::shared_ptr<const ClusterMap> map, const ServerInfo& self,
              absl::FunctionRef<bool(GroupId)> owns,
              absl::FunctionRef<std::shared_ptr<Link>(ServerId)> link_to) {
  View view;
  const auto reach = [&](ServerId peer, GroupId group) {
    if (!owns(group)) return;
    if (!view.links.contains(peer)) view.links[peer] = link_to(peer);
    view.routes.insert(RouteOf(*map, self.loops, peer, group));
  };
  for (GroupId id{}; Raw(id) < map->groups.size(); id = Next(id)) {
    if (!owns(id)) continue;
    const Group& group = map->group(id);
    const auto primary = std::ranges::find(group.primaries, self.id, &PrimaryRole::server);
    const bool is_primary = primary != group.primaries.end();
    if (is_primary) {
      const auto member = static_cast<MemberIndex>(primary - group.primaries.begin());
      view.primaries.push_back(map->PartitionAt(id, member));
      view.hands_over |= group.move && group.move->handing_over && group.move->member == member;
    }
    const auto assignments = AssignmentsOf(group);
    if (!is_primary && std::ranges::count(assignments, self.id, &BackupAssignment::server) == 0) {
      continue;
    }
    for (const PrimaryRole& role : group.primaries) {
      if (role.server != self.id) reach(role.server, id);
    }
    for (const BackupAssignment& each : assignments) {
      if (each.server == self.id) view.assignments.emplace_back(id, each.kind);
      if (each.server != self.id || (is_primary && !each.complete)) reach(each.server, id);
    }
  }
  ForEachRestorePartner(*map, self.id, reach);
  view.map = std::move(map);
  return view;
}

Link* View::FindLink(ServerId peer) const {
  const auto link = links.find(peer);
  return link == links.end() ? nullptr : link->second.get();
}

}  // namespace thermos
