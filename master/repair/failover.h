// Taking roles from servers that have failed, and ending the decodes that follow (R14).
//
// Like the other decisions, these edit `next`: a copy of the stored map with the next version.
#pragma once

#include <cstdint>
#include <optional>

#include "absl/container/flat_hash_map.h"
#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "master/placement/roles.h"

namespace thermos {

// Hands the partitions of `next` to new primaries, spreading them over the servers.
class Succession {
 public:
  Succession(ClusterMap& next, const ServerLiveness& liveness) : next_(next), liveness_(liveness) {}

  // Takes every role in the group from the `leaving` servers, and gives their partitions to
  // backups. Does nothing, and returns false, unless k steady servers with complete roles remain.
  bool Remove(Group& group, ServerFilter leaving);

  // Chooses the `eligible` complete backup that is not yet a primary of the group, and has the
  // fewest primaries for its weight. A server that is drained or leaving comes last.
  std::optional<ServerId> ChooseBackup(const Group& group, ServerFilter eligible);

  // Makes `successor` the primary, in a new epoch that begins with a decode. The group's unfinished
  // fills start again (R12).
  void Promote(Group& group, PrimaryRole& role, ServerId successor);

 private:
  uint32_t& PrimariesOf(ServerId server);

  ClusterMap& next_;
  const ServerLiveness& liveness_;
  absl::flat_hash_map<ServerId, uint32_t> primaries_;  // Counted when first needed.
};

// Removes dead servers from each group that can do without them, and stops the others. One that the
// liveness table awaits keeps its roles for now.
void FailOver(ClusterMap& next, const ServerLiveness& liveness);

// A primary that has decoded its partition gives up its backup role. After an accepted loss the
// group's decodes end together, and all its backups go.
void FinishDecodes(ClusterMap& next, const ServerLiveness& liveness);

}  // namespace thermos
