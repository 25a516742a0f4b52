#include "master/membership/membership.h"

#include <algorithm>
#include <ranges>
#include <string>

#include "master/placement/roles.h"

namespace thermos {

std::set<ServerId> RoleHolders(const ClusterMap& map) {
  std::set<ServerId> holders;
  for (const Group& group : map.groups) {
    for (const ServerId holder : Holders(group)) holders.insert(holder);
    if (!group.move) continue;
    for (const ServerId receiver : Receivers(*group.move)) holders.insert(receiver);
  }
  return holders;
}

std::vector<ServerInfo> RecentServers(const ServerLiveness& liveness) {
  std::vector<ServerInfo> servers;
  for (const auto& [id, record] : liveness.servers()) {
    if (liveness.IsRecent(id)) servers.push_back(record.info);
  }
  std::ranges::sort(servers, {}, &ServerInfo::name);
  return servers;
}

std::vector<ServerId> StayingServers(const ClusterMap& map, const ServerLiveness& liveness) {
  std::vector<ServerId> servers;
  for (const auto& [id, record] : liveness.servers()) {
    if (liveness.IsRecent(id) && !IsDeparting(map, record.info)) servers.push_back(id);
  }
  return servers;
}

bool CanBeRefilled(const Group& group, const std::vector<ServerId>& staying) {
  return std::ranges::any_of(group.backups, &BackupRole::vacant) &&
         std::ranges::any_of(staying, [&](ServerId server) { return !HoldsRole(group, server); });
}

void UpdateServers(ClusterMap& next, const ServerLiveness& liveness) {
  for (ServerInfo& server : next.servers) {
    const ServerRecord* record = liveness.Find(server.id);
    if (record != nullptr) server = record->info;
  }
  for (const auto& [id, record] : liveness.servers()) {
    if (record.info.alive && next.FindServer(id) == nullptr) next.servers.push_back(record.info);
  }
}

void DropIdleDeadServers(ClusterMap& next) {
  if (std::ranges::all_of(next.servers, &ServerInfo::alive)) return;
  const std::set<ServerId> holders = RoleHolders(next);
  std::set<std::string> names;
  for (const ServerInfo& server : next.servers) {
    if (server.alive) names.insert(server.name);
  }
  std::set<ServerId> dropped;
  size_t kept = 0;
  for (const ServerInfo& server : std::views::reverse(next.servers)) {
    const bool last_run = names.insert(server.name).second;
    if (server.alive || holders.contains(server.id)) continue;
    if (!last_run || ++kept > kMaxIdleDeadServers) dropped.insert(server.id);
  }
  std::erase_if(next.servers,
                [&](const ServerInfo& server) { return dropped.contains(server.id); });
}

}  // namespace thermos
