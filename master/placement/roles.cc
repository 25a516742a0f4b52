#include "master/placement/roles.h"

#include <algorithm>
#include <optional>
#include <utility>

namespace thermos {

std::vector<ServerId> Holders(const Group& group) {
  std::vector<ServerId> holders;
  holders.reserve(group.primaries.size() + group.backups.size());
  for (const PrimaryRole& primary : group.primaries) {
    if (primary.server != ServerId::kNone) holders.push_back(primary.server);
  }
  for (const BackupRole& backup : group.backups) {
    if (!backup.vacant() && !IsPrimary(group, backup.server)) holders.push_back(backup.server);
  }
  return holders;
}

int Margin(const Group& group, ServerFilter counts) {
  int margin = 0;
  for (const PrimaryRole& primary : group.primaries) {
    if (primary.decoding || !counts(primary.server)) --margin;
  }
  for (const BackupRole& backup : group.backups) {
    if (backup.complete && counts(backup.server)) ++margin;
  }
  return margin;
}

bool HoldsAnyRole(const ClusterMap& map, ServerId server) {
  return std::ranges::any_of(map.groups,
                             [server](const Group& group) { return HoldsRole(group, server); });
}

Group Committed(Group group) {
  const Move move = *std::exchange(group.move, std::nullopt);
  if (move.heir != ServerId::kNone) {
    PrimaryRole& primary = group.primaries[Raw(move.member)];
    primary = {.server = move.heir,
               .epoch = Next(primary.epoch),
               .handed_over = true,
               .lost_before = primary.lost_before};
    for (BackupRole& backup : group.backups) {
      if (backup.server == move.heir) backup = {};
    }
  }
  if (move.backup != ServerId::kNone) {
    group.backups[Raw(move.row)] = {.server = move.backup, .fill = move.fill, .complete = true};
  }
  return group;
}

std::vector<ServerId> Receivers(const Move& move) {
  std::vector<ServerId> receivers = {move.heir, move.backup};
  std::erase(receivers, ServerId::kNone);
  return receivers;
}

const Drain* FindDrain(const ClusterMap& map, const std::string& name) {
  const auto found = std::ranges::find(map.drains, name, &Drain::server);
  return found == map.drains.end() ? nullptr : &*found;
}

bool IsDeparting(const ClusterMap& map, const ServerInfo& server) {
  return server.leaving || FindDrain(map, server.name) != nullptr;
}

}  // namespace thermos
