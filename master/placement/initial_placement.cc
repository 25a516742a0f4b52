// The ring alone keeps servers from going far over their share, but leaves some well under it, and
// does not tell primaries from backups. So its result is balanced twice: first the primaries, and
// then the backups.
#include "master/placement/initial_placement.h"

#include <glog/logging.h>

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

#include "master/placement/failure_domains.h"
#include "master/placement/ring.h"

namespace thermos {
namespace {

// The holders of a group's roles, as indexes into ClusterMap::servers: k primaries, then backups.
using HolderList = std::vector<uint32_t>;

// In one group, `to` takes the place of `from`. If `to` had a place there, `from` gets that.
struct RoleTransfer {
  uint32_t group = 0;
  uint32_t from = 0;
  uint32_t to = 0;
};

using TransferRule = absl::FunctionRef<bool(const HolderList& holders, uint32_t from, uint32_t to)>;

// Passes roles from servers over their target to servers under it, directly or along a chain, for
// as long as that brings both closer. Only the places from `begin` to `end` count as load.
class Balancer {
 public:
  Balancer(std::vector<HolderList>& groups, uint32_t begin, uint32_t end,
           std::vector<double> targets)
      : groups_(groups),
        held_(targets.size()),
        stuck_(targets.size()),
        targets_(std::move(targets)) {
    for (uint32_t group = 0; group < groups.size(); ++group) {
      for (uint32_t place = begin; place < end; ++place)
        held_[groups[group][place]].push_back(group);
    }
  }

  void Run(TransferRule allowed) {
    std::vector<uint32_t> servers(targets_.size());
    std::iota(servers.begin(), servers.end(), 0);
    const auto excess = [this](uint32_t server) { return Excess(server); };
    while (!servers.empty()) {
      const auto [lowest, highest] = std::ranges::minmax(servers, {}, excess);
      if (!Improves(highest, lowest)) return;
      for (const RoleTransfer& transfer : FindChain(highest, allowed)) Apply(transfer);
      std::erase_if(servers, [this](uint32_t server) { return stuck_[server]; });
    }
  }

  double Excess(uint32_t server) const { return held_[server].size() - targets_[server]; }

 private:
  bool Improves(uint32_t from, uint32_t to) const {
    constexpr double kRoundingError = 1e-6;
    return Excess(from) - Excess(to) > 1 + kRoundingError;
  }

  // Searches breadth first for a chain of transfers. If there is none, no server that was reached
  // has one either.
  std::vector<RoleTransfer> FindChain(uint32_t source, TransferRule allowed) {
    std::vector<RoleTransfer> reached_by(targets_.size());
    const auto chain_to = [&](uint32_t server) {
      std::vector<RoleTransfer> chain;
      for (; server != source; server = chain.back().from) chain.push_back(reached_by[server]);
      return chain;
    };
    std::vector<bool> seen = stuck_;
    seen[source] = true;
    std::vector<uint32_t> queue = {source};
    for (size_t next = 0; next < queue.size(); ++next) {
      const uint32_t from = queue[next];
      const std::vector<RoleTransfer> chain = chain_to(from);
      for (const uint32_t group : held_[from]) {
        // The rule judges a group as it is now, so a chain may change each group only once.
        if (std::ranges::count(chain, group, &RoleTransfer::group) > 0) continue;
        for (uint32_t to = 0; to < seen.size(); ++to) {
          if (seen[to] || !allowed(groups_[group], from, to)) continue;
          seen[to] = true;
          reached_by[to] = {group, from, to};
          if (Improves(source, to)) return chain_to(to);
          queue.push_back(to);
        }
      }
    }
    stuck_ = std::move(seen);
    return {};
  }

  void Apply(const RoleTransfer& transfer) {
    for (uint32_t& holder : groups_[transfer.group]) {
      if (holder == transfer.from) {
        holder = transfer.to;
      } else if (holder == transfer.to) {
        holder = transfer.from;
      }
    }
    std::erase(held_[transfer.from], transfer.group);
    held_[transfer.to].push_back(transfer.group);
  }

  std::vector<HolderList>& groups_;
  // By server: the groups in which it has a role that counts.
  std::vector<std::vector<uint32_t>> held_;
  std::vector<bool> stuck_;
  const std::vector<double> targets_;
};

ServerId& HolderAt(Group& group, uint32_t place) {
  const size_t members = group.primaries.size();
  return place < members ? group.primaries[place].server : group.backups[place - members].server;
}

std::vector<HolderList> WalkRing(ClusterMap& map) {
  Ring ring(map);
  std::vector<HolderList> groups(map.groups.size());
  for (uint32_t index = 0; index < groups.size(); ++index) {
    Group& group = map.groups[index];
    for (uint32_t place = 0; place < map.data_shards() + map.parity_shards(); ++place) {
      const auto holder = ring.Pick(GroupId{index}, group, place, [](ServerId) { return true; });
      CHECK(holder) << "a group needs k+m servers";
      ring.AddRole(*holder);
      HolderAt(group, place) = *holder;
      groups[index].push_back(map.FindServer(*holder) - map.servers.data());
    }
  }
  return groups;
}

std::vector<double> FairShares(const ClusterMap& map, uint32_t roles_per_group) {
  double total_weight = 0;
  for (const ServerInfo& server : map.servers) total_weight += server.weight;
  std::vector<double> shares;
  shares.reserve(map.servers.size());
  for (const ServerInfo& server : map.servers) {
    shares.push_back(map.groups.size() * roles_per_group * server.weight / total_weight);
  }
  return shares;
}

}  // namespace

void PlaceInitialRoles(ClusterMap& map) {
  const uint32_t k = map.data_shards();
  const uint32_t width = k + map.parity_shards();
  std::vector<HolderList> groups = WalkRing(map);

  const std::vector<DomainIds> locations = LocateServers(map.servers);
  const auto can_join = [&](const HolderList& holders, uint32_t from, uint32_t to) {
    GroupSpread others(map.parity_shards());
    for (const uint32_t holder : holders) {
      if (holder == to) return false;
      if (holder != from) others.Add(locations[holder]);
    }
    return others.AllowsMove(locations[from], locations[to]);
  };
  Balancer primaries(groups, 0, k, FairShares(map, k));
  primaries.Run([&](const HolderList& holders, uint32_t from, uint32_t to) {
    return std::count(holders.begin() + k, holders.end(), to) > 0 || can_join(holders, from, to);
  });

  // If the roles do not divide evenly, an extra backup role goes to a server that did not get an
  // extra primary.
  constexpr double kTieBreak = 1e-3;
  std::vector<double> targets = FairShares(map, map.parity_shards());
  for (uint32_t server = 0; server < targets.size(); ++server) {
    targets[server] -= kTieBreak * primaries.Excess(server);
  }
  Balancer(groups, k, width, std::move(targets)).Run(can_join);

  for (size_t index = 0; index < groups.size(); ++index) {
    Group& group = map.groups[index];
    for (uint32_t place = 0; place < width; ++place) {
      HolderAt(group, place) = map.servers[groups[index][place]].id;
    }
    for (BackupRole& backup : group.backups) backup.complete = true;
  }
}

}  // namespace thermos
