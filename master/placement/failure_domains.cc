#include "master/placement/failure_domains.h"

#include <algorithm>

#include "absl/container/flat_hash_map.h"

namespace thermos {

// The made-up names have spaces, which no --zone or --machine can have.
std::string DomainName(DomainKind kind, const ServerInfo& server) {
  if (kind == DomainKind::kZone) {
    return server.zone.empty() ? "the servers without a zone" : server.zone;
  }
  return server.machine.empty() ? "the machine of " + server.name : server.machine;
}

std::vector<DomainIds> LocateServers(std::span<const ServerInfo> servers) {
  using Numbers = absl::flat_hash_map<std::string, uint32_t>;
  const auto number = [](Numbers& numbers, const std::string& name) {
    return numbers.try_emplace(name, numbers.size()).first->second;
  };
  Numbers zones;
  Numbers machines;
  std::vector<DomainIds> locations;
  locations.reserve(servers.size());
  for (const ServerInfo& server : servers) {
    locations.push_back({.zone = number(zones, DomainName(DomainKind::kZone, server)),
                         .machine = number(machines, DomainName(DomainKind::kMachine, server))});
  }
  return locations;
}

size_t CountSafeRoles(DomainKind kind, std::span<const DomainIds> servers, uint32_t parity_shards) {
  absl::flat_hash_map<uint32_t, uint32_t> roles;
  return std::ranges::count_if(
      servers, [&](DomainIds server) { return ++roles[server.domain(kind)] <= parity_shards; });
}

}  // namespace thermos
