// Servers that fail together: those of a zone, and those of a machine.
#pragma once

#include <array>
#include <compare>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "common/base/saturating.h"
#include "common/map/cluster_map.h"

namespace thermos {

enum class DomainKind { kZone, kMachine };

inline constexpr std::array kDomainKinds = {DomainKind::kZone, DomainKind::kMachine};

// Names the server's domain for people; equal names mean one domain. Servers without a zone share
// one. A server whose machine is not known has one to itself.
std::string DomainName(DomainKind kind, const ServerInfo& server);

// A server's domains, as numbers. A machine need not lie within one zone.
struct DomainIds {
  static constexpr uint32_t kUnusedMachine = UINT32_MAX;

  uint32_t zone = 0;
  uint32_t machine = 0;

  uint32_t domain(DomainKind kind) const { return kind == DomainKind::kZone ? zone : machine; }
  // The location of an unused machine in the same zone. No real server of the zone is less crowded.
  DomainIds BestInZone() const { return {zone, kUnusedMachine}; }

  auto operator<=>(const DomainIds&) const = default;
};

// The location of each server, in order. Domains are numbered from 0 as they first appear.
std::vector<DomainIds> LocateServers(std::span<const ServerInfo> servers);

// How many roles of one group these servers can hold with at most m in any domain. The group can
// survive the loss of a domain if that is k+m or more.
size_t CountSafeRoles(DomainKind kind, std::span<const DomainIds> servers, uint32_t parity_shards);

// How badly a location suits one more role of a group; less is better. Each field is what the role
// adds to a sum over the group's domains, so moves to less crowded locations come to an end.
struct Crowding {
  // By how many roles the machine would exceed m. It comes first, so that evening out zones whose
  // loss cannot be survived anyway never makes the loss of one machine fatal.
  uint32_t machine_overflow = 0;
  uint32_t roles_in_zone = 0;
  uint32_t roles_on_machine = 0;

  auto operator<=>(const Crowding&) const = default;
};

// Worse than that of any location.
inline constexpr Crowding kAnyCrowding{.machine_overflow = UINT32_MAX};

// Where the roles of one group are.
class GroupSpread {
 public:
  explicit GroupSpread(uint32_t parity_shards) : parity_shards_(parity_shards) {}

  void Add(DomainIds holder) { holders_.push_back(holder); }

  // How many of the roles share the location's domain of this kind.
  uint32_t RolesAt(DomainKind kind, DomainIds location) const {
    uint32_t roles = 0;
    for (const DomainIds holder : holders_) roles += holder.domain(kind) == location.domain(kind);
    return roles;
  }

  Crowding CrowdingAt(DomainIds location) const {
    const uint32_t on_machine = RolesAt(DomainKind::kMachine, location);
    return {
        .machine_overflow = static_cast<uint32_t>(SaturatingSub(on_machine + 1, parity_shards_)),
        .roles_in_zone = RolesAt(DomainKind::kZone, location),
        .roles_on_machine = on_machine};
  }

  // Whether a role that has not been added is no more crowded at `to` than at `from`.
  bool AllowsMove(DomainIds from, DomainIds to) const { return CrowdingAt(to) <= CrowdingAt(from); }

 private:
  uint32_t parity_shards_;
  absl::InlinedVector<DomainIds, kMaxDataShards + kMaxParityShards> holders_;
};

}  // namespace thermos
