#include "master/placement/ring.h"

#include <xxhash.h>

#include <algorithm>
#include <cmath>
#include <string>

namespace thermos {
namespace {

// The number is not the seed: for short inputs XXH3 barely mixes the two, so that "s20" and "s21"
// would get the same positions.
uint64_t Position(const std::string& name, uint64_t number) {
  return XXH3_64bits_withSeed(&number, sizeof number, XXH3_64bits(name.data(), name.size()));
}

}  // namespace

// By thermos-ring-bench, 32 virtual nodes a server give each of 20 servers 0.71 to 1.30 of a fair
// share of 10,000 roles, and 0.88 to 1.01 with the bound on loads. With 256 that is 0.97 to 1.00.
Ring::Ring(const ClusterMap& map, double nodes_per_weight) {
  double total_weight = 0;
  for (const ServerInfo& server : map.servers) total_weight += server.alive ? server.weight : 0;
  // Weights are relative, and large ones must not make the ring slow to build. Halving moves no
  // node.
  const auto alive = std::ranges::count_if(map.servers, &ServerInfo::alive);
  const double most_nodes_per_server = 2 * nodes_per_weight;
  while (total_weight * nodes_per_weight > alive * most_nodes_per_server) nodes_per_weight /= 2;
  const double total_roles = map.groups.size() * (map.data_shards() + map.parity_shards());

  const std::vector<DomainIds> locations = LocateServers(map.servers);
  for (size_t listed = 0; listed < map.servers.size(); ++listed) {
    const ServerInfo& server = map.servers[listed];
    if (!server.alive) continue;
    const auto index = static_cast<uint32_t>(members_.size());
    index_of_[server.id] = index;
    members_.push_back({.id = server.id,
                        .location = locations[listed],
                        .fair_share = total_roles * server.weight / total_weight});
    const auto count = static_cast<uint32_t>(std::ceil(server.weight * nodes_per_weight));
    for (uint32_t node = 0; node < count; ++node) {
      nodes_.push_back({Position(server.name, node), index});
    }
  }
  std::ranges::sort(nodes_);
  for (const Group& group : map.groups) {
    for (const ServerId holder : Holders(group)) AddRole(holder);
  }
}

void Ring::AddRole(ServerId server) {
  if (const auto found = index_of_.find(server); found != index_of_.end()) {
    ++members_[found->second].roles;
  }
}

GroupSpread Ring::SpreadOf(const Group& group) const {
  GroupSpread spread(group.backups.size());
  for (const ServerId holder : Holders(group)) {
    const auto found = index_of_.find(holder);
    if (found != index_of_.end()) spread.Add(members_[found->second].location);
  }
  return spread;
}

Crowding Ring::CrowdingOn(ServerId server, const Group& group) const {
  return SpreadOf(group).CrowdingAt(members_[index_of_.at(server)].location);
}

std::vector<uint32_t> Ring::Candidates(const Group& group, ServerFilter eligible) const {
  const GroupSpread spread = SpreadOf(group);
  std::vector<uint32_t> candidates;
  Crowding least = kAnyCrowding;
  for (uint32_t index = 0; index < members_.size(); ++index) {
    const Member& member = members_[index];
    const Crowding crowding = spread.CrowdingAt(member.location);
    if (crowding > least || HoldsRole(group, member.id) || !eligible(member.id)) continue;
    if (crowding < least) candidates.clear();
    least = crowding;
    candidates.push_back(index);
  }
  return candidates;
}

std::optional<ServerId> Ring::Pick(GroupId id, const Group& group, uint32_t place,
                                   ServerFilter eligible) const {
  const std::vector<uint32_t> candidates = Candidates(group, eligible);
  if (candidates.empty()) return std::nullopt;

  const auto load = [this](uint32_t index) {
    return members_[index].roles / members_[index].fair_share;
  };
  const uint32_t least_loaded = std::ranges::min(candidates, {}, load);
  if (load(least_loaded) >= 1) return members_[least_loaded].id;

  // Ends within one turn, because the least loaded candidate will do.
  const uint64_t start = Position("role", uint64_t{Raw(id)} << 32 | place);
  auto node = std::ranges::lower_bound(nodes_, start, {}, &VirtualNode::position);
  for (;; ++node) {
    if (node == nodes_.end()) node = nodes_.begin();
    if (load(node->member) < 1 && std::ranges::binary_search(candidates, node->member)) {
      return members_[node->member].id;
    }
  }
}

}  // namespace thermos
