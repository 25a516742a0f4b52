// The slot map, as a Redis Cluster node would describe it.
//
// Every server appears as a master, and none as a replica. A Redis node is one or the other, and
// clients keep one role for each address: told that a primary is also a replica, redis-py and
// node-redis leave it out when they send FLUSHDB or SCAN to all masters.

#include <algorithm>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "cacheserver/commands/handlers.h"
#include "common/map/settings_text.h"
#include "common/redis/proxy_commands.h"
#include "common/text/address.h"

namespace thermos::redis {
namespace {

// A server that Redis clients may need to reach.
struct Shard {
  ServerId id = ServerId::kNone;
  HostPort address;
  bool alive = true;
  std::vector<SlotRange> ranges;
};

std::string NodeId(ServerId id) { return absl::StrFormat("%016x%024x", Raw(id), 0); }

std::vector<SlotRange> RangesOf(ServerId server, const ClusterMap& map) {
  std::vector<SlotRange> ranges;
  for (PartitionId id{}; Raw(id) < map.partition_count(); id = Next(id)) {
    if (map.primary(id).server != server) continue;
    const SlotRange range = map.SlotsOf(id);
    if (!ranges.empty() && Next(ranges.back().last) == range.first) {
      ranges.back().last = range.last;
    } else {
      ranges.push_back(range);
    }
  }
  return ranges;
}

// Leaves out the dead that hold no slot, which clients would only try to connect to.
std::vector<Shard> ShardsOf(const ServerInfo& self, const ClusterMap* map) {
  std::vector<Shard> shards;
  const auto add = [&](const ServerInfo& server) {
    const absl::StatusOr<HostPort> address = ParseHostPort(server.resp_address);
    if (!address.ok()) return;
    Shard shard{server.id, *address, server.alive};
    if (map != nullptr) shard.ranges = RangesOf(server.id, *map);
    if (shard.alive || !shard.ranges.empty()) shards.push_back(std::move(shard));
  };
  add(self);
  if (map == nullptr) return shards;
  for (const ServerInfo& server : map->servers) {
    if (server.id != self.id) add(server);
  }
  return shards;
}

void WriteSlots(const std::vector<Shard>& shards, ReplyWriter& out) {
  std::vector<std::pair<SlotRange, const Shard*>> ranges;
  for (const Shard& shard : shards) {
    for (const SlotRange& range : shard.ranges) ranges.emplace_back(range, &shard);
  }
  std::ranges::sort(ranges, {}, [](const auto& entry) { return entry.first.first; });
  out.Array(ranges.size());
  for (const auto& [range, shard] : ranges) {
    out.Array(3);
    out.Integer(Raw(range.first));
    out.Integer(Raw(range.last));
    out.Array(4);
    out.Bulk(shard->address.host);
    out.Integer(shard->address.port);
    out.Bulk(NodeId(shard->id));
    out.Map(0);
  }
}

void WriteShards(const std::vector<Shard>& shards, ReplyWriter& out) {
  out.Array(shards.size());
  for (const Shard& shard : shards) {
    out.Map(2);
    out.Bulk("slots");
    out.Array(2 * shard.ranges.size());
    for (const SlotRange& range : shard.ranges) {
      out.Integer(Raw(range.first));
      out.Integer(Raw(range.last));
    }
    out.Bulk("nodes");
    out.Array(1);
    out.Map(7);
    out.Field("id", NodeId(shard.id));
    out.Field("port", shard.address.port);
    out.Field("ip", shard.address.host);
    out.Field("endpoint", shard.address.host);
    out.Field("role", "master");
    out.Field("replication-offset", int64_t{0});
    out.Field("health", shard.alive ? "online" : "fail");
  }
}

// There is no cluster bus, so its port is 0. The map's version stands for each node's epoch.
void WriteNodes(const std::vector<Shard>& shards, ServerId self, uint64_t version,
                ReplyWriter& out) {
  std::string text;
  for (const Shard& shard : shards) {
    absl::StrAppendFormat(&text, "%s %s:%d@0 %smaster%s - 0 0 %d %s", NodeId(shard.id),
                          shard.address.host, shard.address.port, shard.id == self ? "myself," : "",
                          shard.alive ? "" : ",fail", version,
                          shard.alive ? "connected" : "disconnected");
    for (const SlotRange& range : shard.ranges) {
      absl::StrAppend(&text, " ", Raw(range.first));
      if (range.last != range.first) absl::StrAppend(&text, "-", Raw(range.last));
    }
    text += '\n';
  }
  out.Text(text);
}

void WriteState(const std::vector<Shard>& shards, const ClusterMap* map, ReplyWriter& out) {
  uint32_t assigned = 0;
  uint32_t failed = 0;
  for (const Shard& shard : shards) {
    for (const SlotRange& range : shard.ranges) {
      for (Slot slot = range.first; slot <= range.last; slot = Next(slot)) {
        ++assigned;
        failed += map->group(map->PartitionOf(slot)).stopped;
      }
    }
  }
  const uint64_t version = map == nullptr ? 0 : map->version;
  out.Text(absl::StrFormat(
      "cluster_state:%s\r\ncluster_slots_assigned:%d\r\ncluster_slots_ok:%d\r\n"
      "cluster_slots_pfail:0\r\ncluster_slots_fail:%d\r\ncluster_known_nodes:%d\r\n"
      "cluster_size:%d\r\ncluster_current_epoch:%d\r\ncluster_my_epoch:%d\r\n",
      assigned - failed == kSlotCount ? "ok" : "fail", assigned, assigned - failed, failed,
      shards.size(),
      std::ranges::count_if(shards, [](const Shard& shard) { return !shard.ranges.empty(); }),
      version, version));
}

// Clients take an empty map for the truth, but try their next address after this error. Older
// releases of redis-py do not after CLUSTERDOWN.
bool HasMap(const TopologyCall& call) {
  if (call.map == nullptr) call.out.Error("LOADING " + std::string(kNotJoined.message));
  return call.map != nullptr;
}

}  // namespace

void ReadOnly(const TopologyCall& call) {
  call.session.reads_backups = true;
  call.out.Ok();
}

void ReadWrite(const TopologyCall& call) {
  call.session.reads_backups = false;
  call.out.Ok();
}

void Asking(const TopologyCall& call) { call.out.Ok(); }

void ClusterSlots(const TopologyCall& call) {
  if (HasMap(call)) WriteSlots(ShardsOf(call.self, call.map), call.out);
}

void ClusterShards(const TopologyCall& call) {
  if (HasMap(call)) WriteShards(ShardsOf(call.self, call.map), call.out);
}

void ClusterNodes(const TopologyCall& call) {
  if (!HasMap(call)) return;
  WriteNodes(ShardsOf(call.self, call.map), call.self.id, call.map->version, call.out);
}

void ClusterInfo(const TopologyCall& call) {
  WriteState(ShardsOf(call.self, call.map), call.map, call.out);
}

void ClusterMyId(const TopologyCall& call) { call.out.Bulk(NodeId(call.self.id)); }

void ClusterKeySlot(const TopologyCall& call) { call.out.Integer(Raw(SlotOf(call.args[2]))); }

void ClusterAwait(const TopologyCall& call) {
  AwaitForProxy(call.args, call.backend, call.session, call.out);
}

void ClusterSetting(const TopologyCall& call) {
  if (call.map == nullptr) return call.out.Error(kNotFormed);
  const std::string name(call.args[2]);
  const std::string value(call.args[3]);
  const Settings& present = call.map->settings;
  const absl::StatusOr<Settings> wanted = ChangeSettings(present, {{name, value}});
  if (!wanted.ok()) return call.out.Error("ERR " + std::string(wanted.status().message()));
  if (*wanted != present) call.node.AskForSetting(name, {FormatSettings(present)[name], value});
  call.out.Integer(*wanted == present ? 1 : 0);
}

}  // namespace thermos::redis
