// A map on which moves are tried out.
#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <span>
#include <vector>

#include "common/map/cluster_map.h"
#include "master/placement/failure_domains.h"
#include "master/placement/planner.h"

namespace thermos {

// Who holds what once the moves under way, and those made here, are done. Servers are indexes into
// ClusterMap::servers, and a role is a place in a group: members first, then parity rows.
class PlacementDraft {
 public:
  static constexpr uint32_t kNobody = UINT32_MAX;

  enum Load { kPrimaries, kBackups };

  struct Role {
    uint32_t group = 0;
    uint32_t place = 0;
  };

  PlacementDraft(const ClusterMap& map, const MemoryFigures& memory);

  const ClusterMap& map() const { return map_; }
  Load LoadAt(uint32_t place) const { return place < map_.data_shards() ? kPrimaries : kBackups; }

  // The group's holders, by place. In a stopped group, which cannot change, all are kNobody.
  std::span<const uint32_t> HoldersOf(uint32_t group) const {
    return std::span(holders_).subspan(group * width_, width_);
  }
  uint32_t Holder(Role role) const { return HoldersOf(role.group)[role.place]; }
  // Returns the server's place, or kNobody if it is outside the group.
  uint32_t PlaceOf(uint32_t group, uint32_t server) const;
  const std::vector<uint32_t>& GroupsOf(uint32_t server, Load load) const {
    return servers_[server].groups[load];
  }

  // The servers that are alive and not departing: all of them, and by zone and then by location.
  using Zone = std::map<DomainIds, std::vector<uint32_t>>;
  const std::vector<uint32_t>& staying() const { return staying_; }
  const std::map<uint32_t, Zone>& zones() const { return zones_; }
  DomainIds LocationOf(uint32_t server) const { return locations_[server]; }
  // Where the other roles of the role's group are.
  GroupSpread SpreadWithout(Role role) const;

  // By how many roles the server is over its fair share.
  double Excess(uint32_t server, Load load) const {
    return GroupsOf(server, load).size() - servers_[server].share[load];
  }
  // Whether the server is staying and has memory for the role.
  bool CanTake(uint32_t server, Role role) const;
  // The same for two roles, one after the other.
  bool CanTakeBoth(uint32_t server, Role first, Role second) const;
  bool IsChanging(uint32_t group) const { return changing_[group]; }

  // Gives the role to a server outside its group.
  void Pass(Role role, uint32_t to);
  // Swaps the holders of a primary role and of the backup role at `place`.
  void Swap(Role primary, uint32_t place);
  // Takes the primary out of the group. The backup at `place` takes its role, and leaves its own
  // vacant.
  void HandOver(Role primary, uint32_t place);
  void Vacate(Role backup);

  const std::vector<PlannedMove>& moves() const { return moves_; }

 private:
  struct Server {
    bool takes_roles = false;
    uint64_t room_bytes = 0;
    // By Load.
    std::array<double, 2> share{};
    std::array<std::vector<uint32_t>, 2> groups;
    std::array<bool, 2> has_given{};
    std::array<bool, 2> has_taken{};
  };

  void AddServers();
  void AddGroups();
  uint64_t BytesOf(Role role) const;
  void Charge(uint32_t server, Role role);
  void Begin(uint32_t group, const Move& move);
  void Assign(Role role, uint32_t to);
  ServerId IdOf(uint32_t server) const { return map_.servers[server].id; }
  ParityRow RowAt(uint32_t place) const { return ParityRow{place - map_.data_shards()}; }

  const ClusterMap& map_;
  const MemoryFigures& memory_;
  const uint32_t width_;
  std::vector<Server> servers_;
  const std::vector<DomainIds> locations_;  // By server.
  std::vector<uint32_t> staying_;
  std::map<uint32_t, Zone> zones_;
  std::vector<uint32_t> holders_;
  std::vector<bool> changing_;  // By group.
  std::vector<PlannedMove> moves_;
};

}  // namespace thermos
