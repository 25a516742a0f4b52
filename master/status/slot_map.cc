#include "master/status/slot_map.h"

#include "absl/container/flat_hash_map.h"
#include "master/membership/membership.h"

namespace thermos {

v1::SlotMap ToSlotMap(const ClusterMap& map) {
  v1::SlotMap slot_map;
  slot_map.set_cluster_id(Raw(map.cluster_id));
  slot_map.set_version(map.version);

  const std::set<ServerId> holders = RoleHolders(map);
  absl::flat_hash_map<ServerId, uint32_t> index_of;
  for (const ServerInfo& server : map.servers) {
    if (!holders.contains(server.id)) continue;
    index_of[server.id] = slot_map.servers_size();
    v1::SlotMap::Server& entry = *slot_map.add_servers();
    entry.set_name(server.name);
    entry.set_address(server.address);
    entry.set_resp_address(server.resp_address);
  }

  for (PartitionId id{0}; Raw(id) < map.partition_count(); id = Next(id)) {
    v1::SlotMap::Partition& partition = *slot_map.add_partitions();
    partition.set_first_slot(Raw(map.SlotsOf(id).first));
    partition.set_last_slot(Raw(map.SlotsOf(id).last));
    partition.set_group(Raw(map.GroupOf(id)));
    partition.set_stopped(map.group(id).stopped);
    const ServerId primary = map.primary(id).server;
    partition.set_primary(index_of.at(primary));
    for (const BackupRole& backup : map.group(id).backups) {
      if (backup.complete && backup.server != primary && map.FindServer(backup.server)->alive) {
        partition.add_backups(index_of.at(backup.server));
      }
    }
  }
  return slot_map;
}

}  // namespace thermos
