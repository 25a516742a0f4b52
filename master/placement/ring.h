// Consistent hashing with bounded loads, weights and failure domains.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "common/map/cluster_map.h"
#include "master/placement/failure_domains.h"
#include "master/placement/roles.h"

namespace thermos {

// The live servers of a map as virtual nodes on a 64-bit ring, and how many roles each holds. A
// server's place depends only on its name and the weights, so a restart does not move it.
class Ring {
 public:
  // The bound on loads does the balancing, so these only have to mix the servers well.
  static constexpr double kVirtualNodesPerWeight = 32;

  explicit Ring(const ClusterMap& map, double nodes_per_weight = kVirtualNodesPerWeight);

  // Chooses who takes the role at `place` of a group (members first, then parity rows). The
  // candidates are the `eligible` servers outside the group, in the least crowded locations. It
  // takes the first on the ring that is below its fair share, or else the least loaded. Returns
  // nothing if there is no candidate.
  std::optional<ServerId> Pick(GroupId id, const Group& group, uint32_t place,
                               ServerFilter eligible) const;

  // How crowded one more role of the group would be on a live server.
  Crowding CrowdingOn(ServerId server, const Group& group) const;

  // Counts a role that `server` has been given since the ring was made.
  void AddRole(ServerId server);

 private:
  struct Member {
    ServerId id = ServerId::kNone;
    DomainIds location;
    double fair_share = 0;
    uint32_t roles = 0;
  };
  struct VirtualNode {
    uint64_t position = 0;
    uint32_t member = 0;

    auto operator<=>(const VirtualNode&) const = default;
  };

  GroupSpread SpreadOf(const Group& group) const;
  std::vector<uint32_t> Candidates(const Group& group, ServerFilter eligible) const;

  std::vector<Member> members_;
  absl::flat_hash_map<ServerId, uint32_t> index_of_;
  std::vector<VirtualNode> nodes_;  // Sorted.
};

}  // namespace thermos
