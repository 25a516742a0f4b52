#include "master/repair/restores.h"

#include <algorithm>
#include <utility>

#include "master/placement/roles.h"
#include "master/repair/loss.h"

namespace thermos {
namespace {

// The holder of the newest disk, which has the least to fetch; or else any server with a disk.
const ServerInfo* ChooseRestorer(const ClusterMap& map, PartitionId partition) {
  const auto is_free = [&](const ServerInfo& server) {
    return server.alive && server.disk != DiskId::kNone &&
           (server.id == map.primary(partition).server ||
            !IsPrimary(map.group(partition), server.id));
  };
  const ServerInfo* const holder = map.FindHolder(map.chains.at(partition).spans.back().disk);
  if (is_free(*holder)) return holder;
  const auto other = std::ranges::find_if(map.servers, is_free);
  return other == map.servers.end() ? nullptr : &*other;
}

// A server that is silent may only be cut off, and then has writes that no disk has yet.
bool MayStillRun(const ClusterMap& map, ServerId id) {
  const ServerInfo& server = *map.FindServer(id);
  return server.alive || std::ranges::none_of(map.servers, [&](const ServerInfo& other) {
           const bool same_disk = other.disk != DiskId::kNone && other.disk == server.disk;
           return other.alive && (same_disk || other.name == server.name);
         });
}

bool RestoreGroup(ClusterMap& next, const ServerLiveness& liveness, GroupId id,
                  Succession& succession) {
  Group& group = next.groups[Raw(id)];
  if (Margin(group, [&](ServerId server) { return MayStillRun(next, server); }) >= 0) return false;
  std::vector<PartitionId> lost;
  for (MemberIndex member{0}; Raw(member) < next.data_shards(); member = Next(member)) {
    const PartitionId partition = next.PartitionAt(id, member);
    const PrimaryRole& primary = next.primary(partition);
    // One that is being restored already goes on, or waits for what it lacks.
    if (primary.restoring() && liveness.IsAlive(primary.server)) continue;
    if (!IsLost(next, liveness, partition)) continue;
    if (!IsWhollyOnDisks(next, partition)) return false;
    lost.push_back(partition);
  }
  // The backups are dropped, because their parity covers the blocks as they lay before the restore.
  std::ranges::fill(group.backups, BackupRole());
  group.stopped = false;
  group.loss_accepted = false;
  return std::ranges::all_of(lost, [&](PartitionId partition) {
    return StartRestore(next, partition, Restore::kWhole, succession);
  });
}

}  // namespace

bool DisksAgreeWithMap(const ServerLiveness& liveness) {
  return std::ranges::none_of(liveness.servers(), [](const auto& entry) {
    const ServerRecord& record = entry.second;
    return record.info.alive && record.disk.cluster_id() != 0 && record.map_version == 0;
  });
}

std::vector<std::string> NewerThanMap(const ServerLiveness& liveness) {
  std::vector<std::string> names;
  for (const auto& [id, record] : liveness.servers()) {
    if (record.info.alive && record.disk.newer_than_map()) names.push_back(record.info.name);
  }
  std::ranges::sort(names);
  return names;
}

std::vector<DiskId> MissingDisks(const ClusterMap& map, PartitionId partition) {
  std::vector<DiskId> missing;
  if (const DiskChain* const chain = map.FindChain(partition)) {
    for (const DiskChain::Span& span : chain->spans) {
      if (map.FindHolder(span.disk) == nullptr) missing.push_back(span.disk);
    }
  }
  return missing;
}

bool IsWhollyOnDisks(const ClusterMap& map, PartitionId partition) {
  const DiskChain* const chain = map.FindChain(partition);
  return chain != nullptr && chain->whole && MissingDisks(map, partition).empty();
}

bool IsPartlyOnDisks(const ClusterMap& map, PartitionId partition) {
  const DiskChain* const chain = map.FindChain(partition);
  return chain != nullptr && MissingDisks(map, partition).size() < chain->spans.size();
}

bool StartRestore(ClusterMap& next, PartitionId partition, Restore restore,
                  Succession& succession) {
  DiskChain& chain = next.chains.at(partition);
  // Such a chain is read again only if an operator accepts the loss again, until a checkpoint
  // replaces it.
  if (restore == Restore::kWhatIsLeft) chain.whole = false;
  std::erase_if(chain.spans,
                [&](const DiskChain::Span& span) { return next.FindHolder(span.disk) == nullptr; });
  const ServerInfo* const restorer = ChooseRestorer(next, partition);
  if (restorer == nullptr) return false;
  Group& group = next.groups[Raw(next.GroupOf(partition))];
  PrimaryRole& role = group.primaries[Raw(next.MemberOf(partition))];
  succession.Promote(group, role, restorer->id);
  role.restore = restore;
  return true;
}

void StartRestores(ClusterMap& next, const ServerLiveness& liveness) {
  if (next.chains.empty() || !DisksAgreeWithMap(liveness)) return;
  Succession succession(next, liveness);
  for (GroupId id{0}; Raw(id) < next.groups.size(); id = Next(id)) {
    if (!next.group(id).stopped || liveness.LeasesLeft(id) > Duration::zero()) continue;
    Group before = next.group(id);
    if (!RestoreGroup(next, liveness, id, succession)) next.groups[Raw(id)] = std::move(before);
  }
}

}  // namespace thermos
