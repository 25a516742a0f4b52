// The ring alone keeps servers from going far over their share, but leaves some well under it, and
// does not tell primaries from backups. So its result is levelled twice: first who is in each
// group, then which of them are its primaries.
#include "master/placement/founding.h"

#include <glog/logging.h>

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

#include "master/placement/ring.h"

namespace thermos {
namespace {

// The holders of a group's roles, as indexes into ClusterMap::servers: k primaries, then backups.
using Team = std::vector<uint32_t>;

// In `team`, `to` takes the place of `from`. If `to` had a place there, `from` gets that.
struct Handover {
  uint32_t team = 0;
  uint32_t from = 0;
  uint32_t to = 0;
};

using HandoverRule = absl::FunctionRef<bool(const Team& team, uint32_t from, uint32_t to)>;

// Passes roles from servers over their target to servers under it, directly or along a chain, for
// as long as that brings both closer. Only the first `places` of each team count as load.
class Leveller {
 public:
  Leveller(std::vector<Team>& teams, uint32_t places, const std::vector<double>& targets)
      : teams_(teams), held_(targets.size()), targets_(targets), stuck_(targets.size()) {
    for (uint32_t team = 0; team < teams.size(); ++team) {
      for (uint32_t place = 0; place < places; ++place) held_[teams[team][place]].push_back(team);
    }
  }

  void Run(HandoverRule allowed) {
    std::vector<uint32_t> servers(targets_.size());
    std::iota(servers.begin(), servers.end(), 0);
    const auto excess = [this](uint32_t server) { return Excess(server); };
    while (!servers.empty()) {
      const auto [lowest, highest] = std::ranges::minmax(servers, {}, excess);
      if (!Improves(highest, lowest)) return;
      for (const Handover& handover : FindChain(highest, allowed)) Apply(handover);
      std::erase_if(servers, [this](uint32_t server) { return stuck_[server]; });
    }
  }

 private:
  double Excess(uint32_t server) const { return held_[server].size() - targets_[server]; }

  bool Improves(uint32_t from, uint32_t to) const {
    constexpr double kRoundingError = 1e-6;
    return Excess(from) - Excess(to) > 1 + kRoundingError;
  }

  // Breadth first. If there is no chain, none of the servers reached has one either.
  std::vector<Handover> FindChain(uint32_t source, HandoverRule allowed) {
    std::vector<Handover> reached_by(targets_.size());
    const auto chain_to = [&](uint32_t server) {
      std::vector<Handover> chain;
      for (; server != source; server = chain.back().from) chain.push_back(reached_by[server]);
      return chain;
    };
    std::vector<bool> seen = stuck_;
    seen[source] = true;
    std::vector<uint32_t> queue = {source};
    for (size_t next = 0; next < queue.size(); ++next) {
      const uint32_t from = queue[next];
      const std::vector<Handover> chain = chain_to(from);
      for (const uint32_t team : held_[from]) {
        // The rule judges a team as it is now, so a chain may change each only once.
        if (std::ranges::count(chain, team, &Handover::team) > 0) continue;
        for (uint32_t to = 0; to < seen.size(); ++to) {
          if (seen[to] || !allowed(teams_[team], from, to)) continue;
          seen[to] = true;
          reached_by[to] = {team, from, to};
          if (Improves(source, to)) return chain_to(to);
          queue.push_back(to);
        }
      }
    }
    stuck_ = std::move(seen);
    return {};
  }

  void Apply(const Handover& handover) {
    for (uint32_t& holder : teams_[handover.team]) {
      if (holder == handover.from) {
        holder = handover.to;
      } else if (holder == handover.to) {
        holder = handover.from;
      }
    }
    std::erase(held_[handover.from], handover.team);
    held_[handover.to].push_back(handover.team);
  }

  std::vector<Team>& teams_;
  std::vector<std::vector<uint32_t>> held_;  // By server: the teams in which it carries load.
  const std::vector<double>& targets_;
  std::vector<bool> stuck_;
};

ServerId& HolderAt(Group& group, uint32_t place) {
  const size_t members = group.primaries.size();
  return place < members ? group.primaries[place].server : group.backups[place - members].server;
}

std::vector<Team> WalkRing(ClusterMap& map) {
  Ring ring(map);
  std::vector<Team> teams(map.groups.size());
  for (uint32_t index = 0; index < teams.size(); ++index) {
    Group& group = map.groups[index];
    for (uint32_t place = 0; place < map.data_shards() + map.parity_shards(); ++place) {
      const auto holder = ring.Pick(GroupId{index}, group, place, [](ServerId) { return true; });
      CHECK(holder) << "a group needs k+m servers";
      ring.AddRole(*holder);
      HolderAt(group, place) = *holder;
      teams[index].push_back(map.FindServer(*holder) - map.servers.data());
    }
  }
  return teams;
}

std::vector<double> FairShares(const ClusterMap& map) {
  double total_weight = 0;
  for (const ServerInfo& server : map.servers) total_weight += server.weight;
  const double roles = map.groups.size() * (map.data_shards() + map.parity_shards());
  std::vector<double> shares;
  shares.reserve(map.servers.size());
  for (const ServerInfo& server : map.servers) {
    shares.push_back(roles * server.weight / total_weight);
  }
  return shares;
}

// k of every k+m roles that a server has. Where rounding left it up to one role off its share,
// its primaries and its backups each bear half of that.
std::vector<double> PrimaryTargets(const ClusterMap& map, const std::vector<Team>& teams,
                                   const std::vector<double>& shares) {
  std::vector<double> roles(shares.size());
  for (const Team& team : teams) {
    for (const uint32_t server : team) ++roles[server];
  }
  const double fraction = static_cast<double>(map.data_shards()) / teams.front().size();
  std::vector<double> targets(shares.size());
  for (size_t server = 0; server < shares.size(); ++server) {
    const double rounding = std::clamp(roles[server] - shares[server], -1.0, 1.0);
    targets[server] = (roles[server] - rounding) * fraction + rounding / 2;
  }
  return targets;
}

}  // namespace

void PlaceFoundingRoles(ClusterMap& map) {
  const uint32_t k = map.data_shards();
  const uint32_t width = k + map.parity_shards();
  std::vector<Team> teams = WalkRing(map);

  const std::vector<double> shares = FairShares(map);
  Leveller(teams, width, shares).Run([&](const Team& team, uint32_t from, uint32_t to) {
    const auto zone = [&](uint32_t server) -> const auto& { return map.servers[server].zone; };
    const auto use = [&](uint32_t server) { return std::ranges::count(team, zone(server), zone); };
    return std::ranges::count(team, to) == 0 && (zone(to) == zone(from) || use(to) < use(from));
  });

  const std::vector<double> targets = PrimaryTargets(map, teams, shares);
  Leveller(teams, k, targets).Run([k](const Team& team, uint32_t /*from*/, uint32_t to) {
    return std::count(team.begin() + k, team.end(), to) > 0;
  });

  for (size_t index = 0; index < teams.size(); ++index) {
    Group& group = map.groups[index];
    for (uint32_t place = 0; place < width; ++place) {
      HolderAt(group, place) = map.servers[teams[index][place]].id;
    }
    for (BackupRole& backup : group.backups) backup.complete = true;
  }
}

}  // namespace thermos
