#include "common/map/cluster_map.h"

#include <algorithm>

namespace thermos {

SlotRange ClusterMap::SlotsOf(PartitionId partition) const {
  const auto first_slot = [count = partition_count()](uint32_t index) {
    return (index * kSlotCount + count - 1) / count;
  };
  return {static_cast<Slot>(first_slot(Raw(partition))),
          static_cast<Slot>(first_slot(Raw(partition) + 1) - 1)};
}

const ServerInfo* ClusterMap::FindServer(ServerId id) const {
  const auto found = std::ranges::find(servers, id, &ServerInfo::id);
  return found == servers.end() ? nullptr : &*found;
}

uint64_t ClusterMap::CursorAfter(ScanCursor from, uint32_t next_position) const {
  if (next_position != 0) return ScanCursor{from.slot, next_position}.Pack();
  const Slot next = Next(SlotsOf(PartitionOf(from.slot)).last);
  return Raw(next) == kSlotCount ? 0 : ScanCursor{next, 0}.Pack();
}

}  // namespace thermos
