#include "master/status/status.h"

#include <algorithm>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/base/saturating.h"
#include "master/membership/membership.h"
#include "master/placement/roles.h"
#include "master/repair/loss.h"
#include "master/status/disk_status.h"
#include "master/status/domain_status.h"
#include "master/text/wording.h"

namespace thermos {
namespace {

using v1::ClusterStatus;

// How many groups are in each condition.
struct GroupCounts {
  size_t stopped = 0;
  size_t damaged = 0;
  size_t awaiting_failover = 0;  // Not stopped, but a dead primary is yet to be replaced.
  size_t unfillable = 0;
  bool work_left = false;
  int least_margin = kMaxParityShards;
  std::set<std::string> awaited;  // The dead servers of stopped groups.
};

GroupCounts CountGroups(const ClusterMap& map, const ServerLiveness& liveness) {
  const auto alive = [&](ServerId server) { return liveness.IsAlive(server); };
  const auto recent = [&](ServerId server) { return liveness.IsRecent(server); };
  const std::vector<ServerId> staying = StayingServers(map, liveness);
  GroupCounts counts;
  for (uint32_t index = 0; index < map.groups.size(); ++index) {
    const Group& group = map.groups[index];
    const std::vector<ServerId> holders = Holders(group);
    const bool has_dead_holder = !std::ranges::all_of(holders, alive);
    counts.least_margin = std::min(counts.least_margin, Margin(group, recent));
    if (has_dead_holder && Margin(group, alive) < 0) {
      ++counts.stopped;
      counts.work_left |= !group.stopped;
      for (const ServerId holder : holders) {
        if (!alive(holder)) counts.awaited.insert(map.FindServer(holder)->name);
      }
    } else if (!group.stopped && NeedsLossAccepted(map, liveness, GroupId{index})) {
      ++counts.damaged;
    } else if (group.stopped ||
               !std::ranges::all_of(group.primaries, alive, &PrimaryRole::server)) {
      ++counts.awaiting_failover;
      counts.work_left = true;
    } else {
      const bool vacancy = std::ranges::any_of(group.backups, &BackupRole::vacant);
      const bool fillable = CanBeRefilled(group, staying);
      const bool filling = std::ranges::any_of(group.backups, IsFilling);
      if (vacancy && !fillable) ++counts.unfillable;
      counts.work_left |= has_dead_holder || IsDecoding(group) || filling || fillable;
    }
  }
  return counts;
}

void AddProgress(const ClusterMap& map, const ServerLiveness& liveness, ClusterStatus& status) {
  ClusterStatus::Progress& decoding = *status.mutable_decoding();
  ClusterStatus::Progress& filling = *status.mutable_filling();
  const auto add = [](ClusterStatus::Progress& progress, uint64_t total, uint64_t done) {
    progress.set_total_bytes(progress.total_bytes() + total);
    progress.set_done_bytes(progress.done_bytes() + std::min(done, total));
  };
  for (PartitionId id{0}; Raw(id) < map.partition_count(); id = Next(id)) {
    if (map.primary(id).decoding) decoding.set_roles(decoding.roles() + 1);
    if (const auto* report = liveness.DecodeOf(map, id)) {
      add(decoding, report->total_bytes(), report->decoded_bytes());
    }
    for (ParityRow row{0}; Raw(row) < map.parity_shards(); row = Next(row)) {
      const auto* report = liveness.FillOf(map, id, row);
      if (report == nullptr || map.group(id).backups[Raw(row)].complete) continue;
      add(filling, report->total_bytes(), report->copied_bytes());
    }
  }
  const size_t live_servers = StayingServers(map, liveness).size();
  for (const Group& group : map.groups) {
    const size_t outside = SaturatingSub(live_servers, Holders(group).size());
    const size_t vacant = std::ranges::count_if(group.backups, &BackupRole::vacant);
    const size_t incomplete = std::ranges::count(group.backups, false, &BackupRole::complete);
    if (group.stopped) continue;
    filling.set_roles(filling.roles() + incomplete - vacant + std::min(vacant, outside));
  }
}

void CopyLoad(const internal::Load& from, ClusterStatus::Load& to) {
  to.set_reads_per_second(from.reads());
  to.set_writes_per_second(from.writes());
  to.set_hits_per_second(from.hits());
  to.set_misses_per_second(from.misses());
  to.set_errors_per_second(from.errors());
  to.set_p99_latency_us(from.p99_us());
}

// One row for each name: its live run, or else its last.
void AddServers(const ClusterMap& map, const ServerLiveness& liveness, ClusterStatus& status) {
  std::map<std::string, const ServerInfo*> by_name;
  for (const ServerInfo& server : map.servers) by_name[server.name] = &server;
  for (const auto& [id, record] : liveness.servers()) {
    if (record.info.alive) by_name[record.info.name] = &record.info;
  }
  std::map<ServerId, uint32_t> primaries;
  std::map<ServerId, uint32_t> backups;
  for (const Group& group : map.groups) {
    for (const PrimaryRole& primary : group.primaries) ++primaries[primary.server];
    for (const BackupRole& backup : group.backups) ++backups[backup.server];
  }
  for (const auto& [name, server] : by_name) {
    ClusterStatus::Server& row = *status.add_servers();
    row.set_name(name);
    row.set_address(server->address);
    row.set_resp_address(server->resp_address);
    row.set_zone(server->zone);
    row.set_machine(server->machine);
    row.set_alive(liveness.IsAlive(server->id));
    row.set_primaries(primaries[server->id]);
    row.set_backups(backups[server->id]);
    row.set_weight(server->weight);
    row.set_drained(FindDrain(map, name) != nullptr);
    row.set_leaving(row.alive() && server->leaving);
    row.set_stopped(!row.alive() && server->leaving);
    row.set_placed(std::ranges::count(map.placements, name, &Placement::server));
    if (!row.alive()) continue;
    const internal::Usage& usage = liveness.Find(server->id)->usage;
    row.set_keys(usage.keys());
    row.set_hot_bytes(usage.hot_bytes());
    row.set_cold_bytes(usage.cold_bytes());
    row.set_raw_bytes(usage.raw_bytes());
    row.set_stored_bytes(SaturatingSub(usage.hot_bytes() + usage.cold_bytes(), usage.dead_bytes()));
    row.set_replica_bytes(usage.replica_bytes());
    row.set_parity_bytes(usage.parity_bytes());
    row.set_rss_bytes(usage.rss_bytes());
    row.set_pinned_bytes(usage.pinned_bytes());
    row.set_evicted_keys(usage.evicted_keys());
    row.set_max_memory_bytes(usage.max_memory_bytes());
    row.set_lag_bytes(usage.lag_bytes());
    CopyLoad(usage.load(), *row.mutable_load());
    const internal::DiskReport& disk = liveness.Find(server->id)->disk;
    row.set_disk_bytes(disk.log_bytes() + disk.checkpoint_bytes());
    status.set_keys(status.keys() + usage.keys());
  }
}

void AddGroupProblems(const ClusterMap& map, const ServerLiveness& liveness,
                      const GroupCounts& counts, ClusterStatus& status) {
  if (counts.stopped > 0) {
    status.add_problems(absl::StrCat("too few servers are left in ",
                                     CountOf(counts.stopped, "group"), ": reconnect ",
                                     ListNames({counts.awaited.begin(), counts.awaited.end()}),
                                     " if the same processes still run, or else give up what they "
                                     "held with `kvctl accept-loss`"));
  }
  if (counts.damaged > 0) {
    status.add_problems(absl::StrCat("blocks fail their checksums and cannot be rebuilt in ",
                                     CountOf(counts.damaged, "group"),
                                     ": give them up with `kvctl accept-loss`"));
  }
  if (counts.awaiting_failover > 0) {
    status.add_problems(absl::StrCat("a failover is due in ",
                                     CountOf(counts.awaiting_failover, "group"),
                                     ", once enough of their servers are steadily heard from"));
  }
  const size_t needed = map.data_shards() + map.parity_shards();
  const size_t live = StayingServers(map, liveness).size();
  if (counts.unfillable > 0 && live < needed) {
    status.add_problems(absl::StrCat(
        "backups are missing in ", CountOf(counts.unfillable, "group"), ", because ",
        CodingName(map.data_shards(), map.parity_shards()), " needs ", needed,
        " live servers and the cluster has ", live, ": start ", needed - live, " more"));
  }
}

// Once the protection is whole again, a server that stays away is no problem.
void AddAbsences(ClusterStatus& status) {
  if (status.tolerates() >= status.parity_shards()) return;
  std::vector<std::string> dead;
  for (const ClusterStatus::Server& server : status.servers()) {
    if (!server.alive() && !server.stopped()) dead.push_back(server.name());
  }
  if (dead.empty()) return;
  status.add_problems(absl::StrCat(
      ListNames(dead), dead.size() == 1 ? " is dead: check its" : " are dead: check each one's",
      " process, log and network"));
}

// The same mark as the alert ThermosMemoryLow. A cache that evicts is meant to be full.
bool IsNearlyFull(const ClusterMap& map, const internal::Usage& usage) {
  return map.settings.eviction == Eviction::kNone && usage.keys() > 0 && !usage.short_of_memory() &&
         usage.room_bytes() < usage.max_memory_bytes() / 10;
}

void AddServerProblems(const ClusterMap& map, const ServerLiveness& liveness,
                       ClusterStatus& status) {
  std::vector<std::string> silent;
  std::vector<std::string> full;
  std::vector<std::string> nearly_full;
  std::set<std::string> stalling;
  for (const auto& [id, record] : liveness.servers()) {
    if (!record.info.alive) continue;
    if (!liveness.IsRecent(id) && !record.info.leaving) silent.push_back(record.info.name);
    if (record.usage.short_of_memory()) full.push_back(record.info.name);
    if (IsNearlyFull(map, record.usage)) nearly_full.push_back(record.info.name);
    for (const auto& [backup, stall] : record.stalls) {
      if (!liveness.IsAlive(backup)) continue;
      stalling.insert(absl::StrCat(record.info.name, " to ", liveness.Find(backup)->info.name));
    }
  }
  const auto add = [&](const char* what, std::vector<std::string> names, const char* advice) {
    std::ranges::sort(names);
    if (!names.empty()) status.add_problems(absl::StrCat(what, ListNames(names), ": ", advice));
  };
  add("heartbeats are late from ", silent, "check the process and its network");
  add("memory is short, and writes are refused, on ", full, "delete keys or raise --max_memory");
  add("memory is nearly full on ", nearly_full,
      "add a server, delete keys or set an eviction policy");
  add("replication has stalled from ", {stalling.begin(), stalling.end()},
      "check the network between them");
}

bool ServersAreSettled(const ClusterMap& map, const ServerLiveness& liveness) {
  return std::ranges::all_of(liveness.servers(), [&](const auto& entry) {
    const auto& [id, record] = entry;
    const ServerInfo* listed = map.FindServer(id);
    if (record.info.alive != (listed != nullptr && listed->alive)) return false;
    return !record.info.alive ||
           (liveness.IsRecent(id) && record.usage.settled() && record.map_version >= map.version);
  });
}

// A server of the first map refuses requests until that map has reached it.
bool AwaitsFirstMap(const ClusterMap& map, const ServerLiveness& liveness) {
  return std::ranges::any_of(liveness.servers(), [&map](const auto& entry) {
    return entry.second.heard && entry.second.map_version == 0 && HoldsAnyRole(map, entry.first);
  });
}

}  // namespace

ClusterStatus StatusOf(const ClusterMap& map, const ServerLiveness& liveness) {
  const GroupCounts counts = CountGroups(map, liveness);
  ClusterStatus status;
  status.set_data_shards(map.data_shards());
  status.set_parity_shards(map.parity_shards());
  status.set_tolerates(std::max(counts.least_margin, 0));
  status.set_settled(!counts.work_left && ServersAreSettled(map, liveness));
  AddServers(map, liveness, status);
  AddProgress(map, liveness, status);
  AddDomainStatus(map, liveness, status);
  AddAbsences(status);
  AddDiskStatus(map, liveness, status);
  AddGroupProblems(map, liveness, counts, status);
  AddServerProblems(map, liveness, status);
  if (counts.stopped + counts.damaged + counts.awaiting_failover > 0) {
    status.set_state(ClusterStatus::UNAVAILABLE);
  } else if (status.decoding().roles() > 0) {
    status.set_state(ClusterStatus::RECOVERING);
  } else if (counts.least_margin < static_cast<int>(map.parity_shards())) {
    status.set_state(ClusterStatus::DEGRADED);
  } else {
    status.set_state(AwaitsFirstMap(map, liveness) ? ClusterStatus::FORMING
                                                   : ClusterStatus::HEALTHY);
  }
  return status;
}

ClusterStatus StatusWithoutMap(const ServerLiveness& liveness) {
  ClusterStatus status;
  AddServers(ClusterMap(), liveness, status);
  return status;
}

std::string WhyForming(const ControllerOptions& options, const ServerLiveness& liveness) {
  const auto joined = static_cast<int64_t>(RecentServers(liveness).size());
  const int64_t needed = options.servers_to_form();
  if (joined >= needed) return "the first map is yet to be stored";
  const std::string shortfall =
      absl::StrCat(CountOf(needed, "server"), " and ", joined, joined == 1 ? " has" : " have",
                   " joined: start ", needed - joined, " more");
  if (needed > options.k() + options.m()) {
    return absl::StrCat("--bootstrap_servers asks for ", shortfall, ", or lower it");
  }
  std::string why = absl::StrCat(CodingName(options.k(), options.m()), " needs ", shortfall);
  if (joined > 0) {
    const int64_t parity = std::min(options.m(), joined / 2);
    absl::StrAppend(&why, ", or use --data_shards=", std::min(options.k(), joined - parity),
                    " --parity_shards=", parity);
  }
  return why;
}

}  // namespace thermos
