#include "master/repair/moves.h"

#include <algorithm>
#include <vector>

#include "master/placement/roles.h"

namespace thermos {
namespace {

using internal::FillReport;

bool IsFitToReceive(const ClusterMap& map, const Group& group, const ServerLiveness& liveness,
                    ServerId receiver) {
  if (!liveness.IsRecent(receiver)) return false;
  const ServerRecord& record = *liveness.Find(receiver);
  if (record.usage.short_of_memory() || IsDeparting(map, record.info)) return false;
  return std::ranges::none_of(group.primaries, [&](const PrimaryRole& primary) {
    return liveness.Find(primary.server)->stalls.contains(receiver);
  });
}

void Advance(ClusterMap& next, GroupId id, const ServerLiveness& liveness, Duration idle) {
  Group& group = next.groups[Raw(id)];
  Move& move = *group.move;
  const std::vector<ServerId> holders = Holders(group);
  const std::vector<const FillReport*> fills = liveness.FillsOfMove(next, id);
  const auto count = [&](FillReport::State state) -> size_t {
    return std::ranges::count_if(fills, [state](const FillReport* fill) {
      return fill != nullptr && fill->state() == state;
    });
  };
  const auto alive = [&](ServerId server) { return liveness.IsAlive(server); };
  const auto recent = [&](ServerId server) { return liveness.IsRecent(server); };
  const auto fit = [&](ServerId server) { return IsFitToReceive(next, group, liveness, server); };
  const bool sound = std::ranges::all_of(holders, alive) &&
                     std::ranges::all_of(Receivers(move), fit) && count(FillReport::FAILED) == 0;
  const bool filled = count(FillReport::COMPLETE) == fills.size();
  // A hand-over gets less time than a fill, because clients wait for it.
  const Duration patience =
      move.handing_over ? next.settings.failure_timeout : GroupHistory::FillPatience(next.settings);

  if (sound && (move.heir == ServerId::kNone ? filled : liveness.HasHandedOver(next, id))) {
    group = Committed(group);
  } else if (!sound || idle > patience) {
    group.move.reset();
  } else if (filled && std::ranges::all_of(holders, recent)) {
    move.handing_over = true;
  }
}

}  // namespace

void AdvanceMoves(ClusterMap& next, const ClusterMap& stored, const ServerLiveness& liveness,
                  const GroupHistory& history) {
  for (GroupId id{0}; Raw(id) < next.groups.size(); id = Next(id)) {
    if (!next.group(id).move || next.group(id) != stored.group(id)) continue;
    Advance(next, id, liveness, liveness.now() - history[id].move.advanced_at);
  }
}

void CancelDisturbedMoves(ClusterMap& next, const ClusterMap& stored) {
  for (size_t index = 0; index < next.groups.size(); ++index) {
    Group& group = next.groups[index];
    const Group& was = stored.groups[index];
    if (group.move &&
        (group.stopped || group.primaries != was.primaries || group.backups != was.backups)) {
      group.move.reset();
    }
  }
}

bool EndsHandover(const ClusterMap& map, const ServerLiveness& liveness,
                  const internal::Heartbeat& heartbeat) {
  return std::ranges::any_of(heartbeat.handovers(), [&](const internal::HandoverReport& report) {
    return report.partition() < map.partition_count() &&
           liveness.HasHandedOver(map, map.GroupOf(PartitionId{report.partition()}));
  });
}

}  // namespace thermos
