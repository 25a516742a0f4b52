#include "common/map/cluster_map.h"

#include <algorithm>

namespace thermos {

bool IsPrimary(const Group& group, ServerId server) {
  return std::ranges::count(group.primaries, server, &PrimaryRole::server) > 0;
}

bool IsBackup(const Group& group, ServerId server) {
  return std::ranges::count(group.backups, server, &BackupRole::server) > 0;
}

bool HoldsRole(const Group& group, ServerId server) {
  return IsPrimary(group, server) || IsBackup(group, server);
}

bool IsDecoding(const Group& group) {
  return std::ranges::any_of(group.primaries, &PrimaryRole::decoding);
}

bool IsRestoring(const Group& group) {
  return std::ranges::any_of(group.primaries, &PrimaryRole::restoring);
}

DiskId DiskChain::DiskOf(Epoch epoch) const {
  const auto later = std::ranges::upper_bound(spans, epoch, {}, &Span::first_epoch);
  return later == spans.begin() ? DiskId::kNone : std::prev(later)->disk;
}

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

const ServerInfo* ClusterMap::FindHolder(DiskId disk) const {
  const auto found = std::ranges::find_if(
      servers, [disk](const ServerInfo& server) { return server.alive && server.disk == disk; });
  return found == servers.end() || disk == DiskId::kNone ? nullptr : &*found;
}

const DiskChain* ClusterMap::FindChain(PartitionId partition) const {
  const auto found = chains.find(partition);
  return found == chains.end() ? nullptr : &found->second;
}

uint64_t ClusterMap::CursorAfter(ScanCursor from, uint32_t next_position) const {
  if (next_position != 0) return ScanCursor{from.slot, next_position}.Pack();
  const Slot next = Next(SlotsOf(PartitionOf(from.slot)).last);
  return Raw(next) == kSlotCount ? 0 : ScanCursor{next, 0}.Pack();
}

}  // namespace thermos
