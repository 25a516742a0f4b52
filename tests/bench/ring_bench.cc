// thermos-ring-bench: how evenly the ring spreads roles, by the number of virtual nodes. Prints
// JSON Lines with the emptiest and the fullest server's roles, as parts of a fair share.
#include <algorithm>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "master/placement/ring.h"

namespace thermos {
namespace {

constexpr uint32_t kServers = 20;
// So many that the ring makes the differences, and not chance.
constexpr uint32_t kGroups = 2000;
constexpr uint32_t kPrimaries = 3;
constexpr uint32_t kBackups = 2;
// Each has other names for its servers.
constexpr int kClusters = 8;

struct Balance {
  double least = 0;
  double most = 0;
};

std::vector<uint32_t> RolesByServer(int cluster, double virtual_nodes, bool bounded) {
  ClusterMap map;
  for (uint64_t id = 1; id <= kServers; ++id) {
    map.servers.push_back({.id = ServerId{id}, .name = absl::StrCat("c", cluster, "-s", id)});
  }
  map.groups.assign(kGroups, {.primaries = std::vector<PrimaryRole>(kPrimaries),
                              .backups = std::vector<BackupRole>(kBackups)});
  Ring ring(map, virtual_nodes);
  std::vector<uint32_t> roles(kServers);
  for (uint32_t index = 0; index < kGroups; ++index) {
    Group& group = map.groups[index];
    for (uint32_t place = 0; place < kPrimaries + kBackups; ++place) {
      const ServerId holder =
          *ring.Pick(GroupId{index}, group, place, [](ServerId) { return true; });
      (place < kPrimaries ? group.primaries[place].server
                          : group.backups[place - kPrimaries].server) = holder;
      ++roles[Raw(holder) - 1];
      // A ring that hears of no roles never finds a server full.
      if (bounded) ring.AddRole(holder);
    }
  }
  return roles;
}

Balance MeanBalance(double virtual_nodes, bool bounded) {
  constexpr double kFairShare = 1.0 * kGroups * (kPrimaries + kBackups) / kServers;
  Balance mean;
  for (int cluster = 0; cluster < kClusters; ++cluster) {
    const auto [least, most] = std::ranges::minmax(RolesByServer(cluster, virtual_nodes, bounded));
    mean.least += least / kFairShare / kClusters;
    mean.most += most / kFairShare / kClusters;
  }
  return mean;
}

}  // namespace
}  // namespace thermos

int main() {
  for (int nodes = 1; nodes <= 256; nodes *= 2) {
    const thermos::Balance plain = thermos::MeanBalance(nodes, /*bounded=*/false);
    const thermos::Balance bounded = thermos::MeanBalance(nodes, /*bounded=*/true);
    absl::PrintF("{\"virtual_nodes\": %d, \"plain\": [%.3f, %.3f], \"bounded\": [%.3f, %.3f]}\n",
                 nodes, plain.least, plain.most, bounded.least, bounded.most);
  }
}
