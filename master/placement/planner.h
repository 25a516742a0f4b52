// The moves that lead from the present map to a better one.
#pragma once

#include <cstddef>
#include <cstdint>
#include <set>
#include <string>
#include <vector>

#include "common/map/cluster_map.h"
#include "master/placement/memory_figures.h"

namespace thermos {

struct PlannedMove {
  GroupId group{};
  Move move;  // Its fill id is not set. If it names no server, its row just becomes vacant.
  // True if it need not wait for any move that is under way, or that comes before it in the plan.
  bool independent = false;
};

struct Plan {
  // Bounds the time that planning takes. The next plan goes on from there.
  static constexpr size_t kMaxMoves = 2000;

  std::vector<PlannedMove> moves;
  std::set<ServerId> stranded;        // Leaving servers whose primaries nobody can take.
  std::set<std::string> undrainable;  // Drained servers with a role that nobody can take.
  std::set<std::string> unplaceable;  // Live servers that cannot take a role placed on them.
};

// Plans moves for four aims, most urgent first, as far as the map's settings allow. It empties the
// servers that are leaving or drained, carries out the operator's placements, spreads each group
// over zones and machines, and balances first the primaries and then the backups by weight. Each
// move serves its own aim and harms no earlier one, so the moves come to an end.
Plan PlanMoves(const ClusterMap& map, const MemoryFigures& memory);

}  // namespace thermos
