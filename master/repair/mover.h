// Deciding which of the planned moves begin, and when.
#pragma once

#include <cstdint>
#include <map>

#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "master/placement/memory_figures.h"
#include "master/placement/planner.h"
#include "master/repair/group_history.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// Keeps a plan for the stored map. The plan follows from the map and the liveness, so it is not
// stored, and a restarted master goes on where the last one stopped.
class Mover {
 public:
  // How many moves a server gives or takes a role in at once. It bounds the data that is held
  // twice, and what a failure can cancel.
  static constexpr uint32_t kMaxMovesPerServer = 4;

  Mover(const ServerLiveness& liveness, const GroupHistory& history)
      : liveness_(liveness), history_(history) {}

  // Plans anew if that is due. Call on each tick.
  void Observe(const ClusterMap& stored);

  // Begins the planned moves whose groups are whole and whose servers are not busy.
  void StartMoves(ClusterMap& next, const ClusterMap& stored) const;

  // Whether a leaving server has primaries for which no other server has had memory for a while.
  bool IsStranded(ServerId server) const;

  // Adds the progress of the moves and what holds them up, and clears `settled` while any is due.
  void Report(const ClusterMap& stored, v1::ClusterStatus& status) const;

 private:
  bool IsAtRest(const ClusterMap& map, GroupId id) const;

  const ServerLiveness& liveness_;
  const GroupHistory& history_;
  MemoryFigures memory_;  // As the plan saw it.
  Plan plan_;
  uint64_t planned_version_ = 0;
  Duration planned_at_{0};
  std::map<ServerId, Duration> stranded_since_;
  // The plan leaves out live servers, because moves to them have failed lately.
  bool left_servers_out_ = false;
};

}  // namespace thermos
