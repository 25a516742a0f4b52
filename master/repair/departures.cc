#include "master/repair/departures.h"

#include <algorithm>

#include "master/placement/roles.h"
#include "master/repair/failover.h"
#include "master/repair/loss.h"

namespace thermos {
namespace {

bool CanHandOverAPrimary(const ClusterMap& map, const ServerLiveness& liveness, const Mover& mover,
                         ServerId server) {
  if (mover.IsStranded(server)) return false;
  for (GroupId id{0}; Raw(id) < map.groups.size(); id = Next(id)) {
    if (IsPrimary(map.group(id), server) && !NeedsLossAccepted(map, liveness, id)) return true;
  }
  return false;
}

}  // namespace

bool ClusterGoesOn(const ClusterMap& map, const ServerLiveness& liveness) {
  return std::ranges::count_if(liveness.servers(), [&](const auto& entry) {
           const auto& [id, record] = entry;
           return (record.info.alive || liveness.IsAwaited(id)) && !IsDeparting(map, record.info);
         }) >= map.data_shards();
}

void ReleaseLeavingBackups(ClusterMap& next, const ServerLiveness& liveness, const Mover& mover) {
  for (const ServerInfo& server : next.servers) {
    if (!server.alive || !server.leaving || !ClusterGoesOn(next, liveness)) continue;
    const bool hands_over = CanHandOverAPrimary(next, liveness, mover, server.id);
    Succession succession(next, liveness);
    for (Group& group : next.groups) {
      const auto role = std::ranges::find(group.backups, server.id, &BackupRole::server);
      if (role == group.backups.end() || group.stopped || IsPrimary(group, server.id)) continue;
      if (role->complete && hands_over) continue;
      succession.Remove(group, [&server](ServerId holder) { return holder == server.id; });
    }
  }
}

bool GainsByStaying(const ClusterMap& map, const ServerLiveness& liveness, const Mover& mover,
                    ServerId server) {
  if (!ClusterGoesOn(map, liveness)) return false;
  for (GroupId id{0}; Raw(id) < map.groups.size(); id = Next(id)) {
    const Group& group = map.group(id);
    const bool receives = group.move && std::ranges::count(Receivers(*group.move), server) > 0;
    const bool is_backup = HoldsRole(group, server) && !IsPrimary(group, server);
    if (receives || (is_backup && !NeedsLossAccepted(map, liveness, id))) return true;
  }
  return CanHandOverAPrimary(map, liveness, mover, server);
}

}  // namespace thermos
