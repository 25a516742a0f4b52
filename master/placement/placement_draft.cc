#include "master/placement/placement_draft.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "master/placement/roles.h"

namespace thermos {

PlacementDraft::PlacementDraft(const ClusterMap& map, const MemoryFigures& memory)
    : map_(map),
      memory_(memory),
      width_(map.data_shards() + map.parity_shards()),
      servers_(map.servers.size()),
      locations_(LocateServers(map.servers)),
      holders_(map.groups.size() * width_, kNobody),
      changing_(map.groups.size()) {
  AddServers();
  AddGroups();
}

void PlacementDraft::AddServers() {
  double total_weight = 0;
  for (uint32_t index = 0; index < servers_.size(); ++index) {
    const ServerInfo& info = map_.servers[index];
    Server& server = servers_[index];
    if (!info.alive || IsDeparting(map_, info)) continue;
    staying_.push_back(index);
    zones_[LocationOf(index).zone][LocationOf(index)].push_back(index);
    total_weight += info.weight;
    if (const auto room = memory_.room_bytes.find(info.id); room != memory_.room_bytes.end()) {
      server.takes_roles = true;
      server.room_bytes = room->second;
    }
  }
  for (const uint32_t index : staying_) {
    const double groups = map_.groups.size() * map_.servers[index].weight / total_weight;
    servers_[index].share = {groups * map_.data_shards(), groups * map_.parity_shards()};
  }
}

void PlacementDraft::AddGroups() {
  absl::flat_hash_map<ServerId, uint32_t> index_of;
  for (uint32_t index = 0; index < servers_.size(); ++index) index_of[IdOf(index)] = index;
  const uint32_t members = map_.data_shards();
  for (uint32_t index = 0; index < map_.groups.size(); ++index) {
    const Group& now = map_.groups[index];
    if (now.stopped) continue;
    const std::optional<Group> committed = now.move ? std::optional(Committed(now)) : std::nullopt;
    const Group& group = committed ? *committed : now;
    changing_[index] = committed.has_value();
    for (uint32_t place = 0; place < width_; ++place) {
      const ServerId id =
          place < members ? group.primaries[place].server : group.backups[place - members].server;
      // A primary that is decoding will give its backup role up.
      if (id == ServerId::kNone || (place >= members && IsPrimary(group, id))) continue;
      const uint32_t holder = index_of.at(id);
      holders_[index * width_ + place] = holder;
      servers_[holder].groups[LoadAt(place)].push_back(index);
      if (now.move && (id == now.move->heir || id == now.move->backup)) {
        Charge(holder, {index, place});
      }
    }
  }
}

uint32_t PlacementDraft::PlaceOf(uint32_t group, uint32_t server) const {
  const std::span<const uint32_t> holders = HoldersOf(group);
  const auto found = std::ranges::find(holders, server);
  return found == holders.end() ? kNobody : found - holders.begin();
}

GroupSpread PlacementDraft::SpreadWithout(Role role) const {
  GroupSpread spread(map_.parity_shards());
  for (const uint32_t server : HoldersOf(role.group)) {
    if (server != kNobody && server != Holder(role)) spread.Add(LocationOf(server));
  }
  return spread;
}

uint64_t PlacementDraft::BytesOf(Role role) const {
  return memory_.BytesOfRole(map_.data_shards(), role.group, role.place);
}

bool PlacementDraft::CanTake(uint32_t server, Role role) const {
  return server != kNobody && servers_[server].takes_roles &&
         servers_[server].room_bytes >= BytesOf(role);
}

bool PlacementDraft::CanTakeBoth(uint32_t server, Role first, Role second) const {
  return CanTake(server, first) && servers_[server].room_bytes - BytesOf(first) >= BytesOf(second);
}

// A role that a server gives up adds nothing to its room. That memory is free only later, and the
// next plan will see it.
void PlacementDraft::Charge(uint32_t server, Role role) {
  uint64_t& room = servers_[server].room_bytes;
  room -= std::min(room, BytesOf(role));
}

void PlacementDraft::Pass(Role role, uint32_t to) {
  Begin(role.group, LoadAt(role.place) == kPrimaries
                        ? Move{.heir = IdOf(to), .member = MemberIndex{role.place}}
                        : Move{.backup = IdOf(to), .row = RowAt(role.place)});
  Assign(role, to);
}

void PlacementDraft::Swap(Role primary, uint32_t place) {
  const uint32_t old_primary = Holder(primary);
  const uint32_t heir = Holder({primary.group, place});
  Begin(primary.group, {.heir = IdOf(heir),
                        .member = MemberIndex{primary.place},
                        .backup = IdOf(old_primary),
                        .row = RowAt(place)});
  Assign(primary, heir);
  Assign({primary.group, place}, old_primary);
}

void PlacementDraft::HandOver(Role primary, uint32_t place) {
  const uint32_t heir = Holder({primary.group, place});
  Begin(primary.group, {.heir = IdOf(heir), .member = MemberIndex{primary.place}});
  Assign(primary, heir);
  Assign({primary.group, place}, kNobody);
}

void PlacementDraft::Vacate(Role backup) {
  Begin(backup.group, {.row = RowAt(backup.place)});
  Assign(backup, kNobody);
}

void PlacementDraft::Begin(uint32_t group, const Move& move) {
  moves_.push_back({.group = GroupId{group}, .move = move, .independent = !changing_[group]});
  changing_[group] = true;
}

void PlacementDraft::Assign(Role role, uint32_t to) {
  const Load load = LoadAt(role.place);
  Server& giver = servers_[std::exchange(holders_[role.group * width_ + role.place], to)];
  std::erase(giver.groups[load], role.group);
  giver.has_given[load] = true;
  if (to == kNobody) return;
  Server& taker = servers_[to];
  taker.groups[load].push_back(role.group);
  taker.has_taken[load] = true;
  Charge(to, role);
  // This move is worth making only after an earlier one. If it began first, the next plan might
  // undo it.
  if (giver.has_taken[load] || taker.has_given[load]) moves_.back().independent = false;
}

}  // namespace thermos
