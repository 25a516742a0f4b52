#include "master/control/departures.h"

#include <algorithm>

#include "master/control/failover.h"
#include "master/control/loss.h"
#include "master/placement/roles.h"

namespace thermos {
namespace {

bool CanHandOverAPrimary(const ClusterMap& map, const Roster& roster, const Mover& mover,
                         ServerId server) {
  if (mover.IsStranded(server)) return false;
  for (GroupId id{0}; Raw(id) < map.groups.size(); id = Next(id)) {
    if (IsPrimary(map.group(id), server) && !NeedsLossAccepted(map, roster, id)) return true;
  }
  return false;
}

}  // namespace

bool ClusterGoesOn(const ClusterMap& map, const Roster& roster) {
  return std::ranges::count_if(roster.servers(), [&](const auto& entry) {
           return entry.second.info.alive && !IsDeparting(map, entry.second.info);
         }) >= map.data_shards();
}

void ReleaseLeavingBackups(ClusterMap& next, const Roster& roster, const Mover& mover) {
  for (const ServerInfo& server : next.servers) {
    if (!server.alive || !server.leaving || !ClusterGoesOn(next, roster)) continue;
    const bool hands_over = CanHandOverAPrimary(next, roster, mover, server.id);
    Succession succession(next, roster);
    for (Group& group : next.groups) {
      const auto role = std::ranges::find(group.backups, server.id, &BackupRole::server);
      if (role == group.backups.end() || group.stopped || IsPrimary(group, server.id)) continue;
      if (role->complete && hands_over) continue;
      succession.Remove(group, [&server](ServerId holder) { return holder == server.id; });
    }
  }
}

bool GainsByStaying(const ClusterMap& map, const Roster& roster, const Mover& mover,
                    ServerId server) {
  if (!ClusterGoesOn(map, roster)) return false;
  for (GroupId id{0}; Raw(id) < map.groups.size(); id = Next(id)) {
    const Group& group = map.group(id);
    const bool receives = group.move && std::ranges::count(Receivers(*group.move), server) > 0;
    const bool is_backup = HoldsRole(group, server) && !IsPrimary(group, server);
    if (receives || (is_backup && !NeedsLossAccepted(map, roster, id))) return true;
  }
  return CanHandOverAPrimary(map, roster, mover, server);
}

}  // namespace thermos
