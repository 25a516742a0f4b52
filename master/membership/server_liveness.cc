#include "master/membership/server_liveness.h"

#include <algorithm>
#include <iterator>

#include "absl/strings/str_cat.h"
#include "common/map/map_check.h"
#include "common/map/map_codec.h"
#include "common/map/settings_text.h"
#include "master/placement/roles.h"

namespace thermos {
namespace {

// This is two ticks, and half of the shortest time-out. Any more time between two ticks counts as a
// pause of the master, during which it could not have heard anybody.
constexpr Duration kMaxTimePerTick = std::chrono::milliseconds(50);

// When a network heals, TCP's back-off or an attempt to connect that hangs, for up to three
// seconds, can keep one server away for this much longer than another.
constexpr Duration kLongestRedial = std::chrono::milliseconds(3500);

// A server is rarely more than one change of the time-out behind.
constexpr size_t kMaxRememberedTimeouts = 16;

constexpr int kMaxReports = kSlotCount * (5 + kMaxParityShards) + 2 * kMaxServers;

// Whether two runs have the same name or the same disk. Only one of them can be alive.
bool AreRivals(const ServerInfo& one, const ServerInfo& other) {
  return one.id != other.id &&
         (one.name == other.name || (one.disk != DiskId::kNone && one.disk == other.disk));
}

const internal::FillReport* FindFill(const auto& reports, const auto& key, FillId fill) {
  const auto found = reports.find(key);
  return found != reports.end() && FillId{found->second.fill()} == fill ? &found->second : nullptr;
}

void KeepReports(const internal::Heartbeat& heartbeat, ServerRecord& record) {
  record.map_version = heartbeat.map_version();
  record.usage = heartbeat.usage();
  record.disk = heartbeat.disk();
  record.decodes.clear();
  for (const internal::DecodeReport& report : heartbeat.decodes()) {
    record.decodes[PartitionId{report.partition()}] = report;
  }
  record.fills.clear();
  record.heir_fills.clear();
  for (const internal::FillReport& report : heartbeat.fills()) {
    const PartitionId partition{report.partition()};
    (report.heir() ? record.heir_fills[partition]
                   : record.fills[{partition, ParityRow{report.row()}}]) = report;
  }
  record.handovers.clear();
  for (const internal::HandoverReport& report : heartbeat.handovers()) {
    record.handovers[PartitionId{report.partition()}] = FillId{report.fill()};
  }
  record.stalls.clear();
  for (const internal::StallReport& report : heartbeat.stalls()) {
    record.stalls[ServerId{report.server()}] = std::chrono::milliseconds(report.stalled_ms());
  }
  record.slow_links.clear();
  for (const internal::SlowLink& link : heartbeat.slow_links()) {
    record.slow_links[ServerId{link.server()}] = std::chrono::milliseconds(link.round_trip_ms());
  }
}

}  // namespace

ServerLiveness::ServerLiveness(const Clock& clock, Duration timeout, bool already_connected)
    : clock_(clock),
      already_connected_(already_connected),
      last_tick_(clock.Now()),
      timeouts_{{0, timeout}} {}

Duration ServerLiveness::now() const {
  return running_at_last_tick_ + std::min(clock_.Now() - last_tick_, kMaxTimePerTick);
}

void ServerLiveness::Tick(const ClusterMap* map) {
  running_at_last_tick_ = now();
  last_tick_ = clock_.Now();
  for (auto& [id, record] : servers_) {
    if (running_at_last_tick_ - record.last_heard >= record.timeout) record.info.alive = false;
  }
  std::erase_if(servers_, [map](const auto& entry) {
    return !entry.second.info.alive && (map == nullptr || map->FindServer(entry.first) == nullptr);
  });
}

void ServerLiveness::OnDisconnected(ServerId id) {
  const auto found = servers_.find(id);
  if (found != servers_.end() && found->second.contact == Contact::kOpen) {
    found->second.contact = Contact::kClosed;
    found->second.closed_at = now();
  }
}

void ServerLiveness::OnPortRefused(ServerId id) {
  const auto found = servers_.find(id);
  if (found == servers_.end() || found->second.contact != Contact::kClosed) return;
  found->second.contact = Contact::kRefused;
  found->second.awaited_until = Duration::zero();
}

void ServerLiveness::MarkCrashedServers(const ClusterMap& map) {
  for (auto& [id, record] : servers_) {
    if (!record.info.alive || record.contact != Contact::kRefused) continue;
    const auto remains = [this, since = record.closed_at](ServerId other) {
      return IsSteady(other) && servers_.at(other).last_heard > since;
    };
    const auto needs_it = [&, gone = id](const Group& group) {
      return HoldsRole(group, gone) && Margin(group, remains) < 0;
    };
    if (std::ranges::any_of(map.groups, needs_it)) continue;
    record.info.alive = false;
    const Duration end = now() + Settings{.failure_timeout = record.timeout}.master_lease();
    for (GroupId group{0}; Raw(group) < map.groups.size(); group = Next(group)) {
      if (HoldsRole(map.group(group), id))
        leased_until_[group] = std::max(leased_until_[group], end);
    }
  }
}

Duration ServerLiveness::LeasesLeft(GroupId group) const {
  const auto found = leased_until_.find(group);
  return found == leased_until_.end() ? Duration::zero()
                                      : std::max(found->second - now(), Duration::zero());
}

void ServerLiveness::FollowTimeout(const ClusterMap& map) {
  const Duration timeout = map.settings.failure_timeout;
  if (timeouts_.size() == 1) {
    timeouts_ = {{0, std::max(timeout, map.former_timeout)}};
  } else if (timeouts_.rbegin()->second == timeout) {
    return;
  }
  timeouts_[map.version] = timeout;
  timeout_changed_at_ = now();
  if (timeouts_.size() > kMaxRememberedTimeouts) {
    const auto second = std::next(timeouts_.begin());
    timeouts_[0] = std::max(timeouts_[0], second->second);
    timeouts_.erase(second);
  }
  for (auto& [id, record] : servers_) record.timeout = std::max(record.timeout, timeout);
}

Duration ServerLiveness::LongestTimeoutSince(uint64_t map_version) const {
  // A server without a map sends heartbeats at the default pace.
  Duration longest = map_version == 0 ? Settings().failure_timeout : Duration::zero();
  for (auto it = std::prev(timeouts_.upper_bound(map_version)); it != timeouts_.end(); ++it) {
    longest = std::max(longest, it->second);
  }
  return longest;
}

void ServerLiveness::AddListedServers(const ClusterMap& map) {
  const Duration timeout = std::max(map.settings.failure_timeout, map.former_timeout);
  for (const ServerInfo& server : map.servers) {
    if (servers_.contains(server.id)) continue;
    ServerRecord record{.info = server, .timeout = timeout};
    record.info.alive = server.alive && now() < timeout && CheckRoomFor(server).ok();
    servers_.emplace(server.id, std::move(record));
  }
}

absl::Status ServerLiveness::CheckRoomFor(const ServerInfo& server) const {
  size_t others = 0;
  for (const auto& [id, other] : servers_) {
    if (id == server.id || !other.info.alive) continue;
    ++others;
    if (!AreRivals(server, other.info)) continue;
    if (other.info.name != server.name) {
      return absl::AlreadyExistsError(absl::StrCat(
          "this --data_dir belongs to ", other.info.name, " until that has been silent for ",
          FormatDuration(other.timeout),
          ": wait if this is its restart; a copy of a data directory cannot run beside it"));
    }
    return absl::AlreadyExistsError(
        absl::StrCat("the name ", server.name, " belongs to the server at ", other.info.address,
                     " until that has been silent for ", FormatDuration(other.timeout),
                     ": wait if this is its restart, or else choose another --name"));
  }
  if (others < kMaxServers) return absl::OkStatus();
  return absl::ResourceExhaustedError(
      absl::StrCat("the cluster has ", kMaxServers, " servers, which is the limit"));
}

// A server that was only cut off finds its name taken if a supervisor has replaced it meanwhile.
void ServerLiveness::DisplaceRivalsOf(const ServerInfo& server, uint64_t map_version,
                                      const ClusterMap* map) {
  std::vector<ServerRecord*> rivals;
  for (auto& [id, other] : servers_) {
    if (other.info.alive && AreRivals(server, other.info)) rivals.push_back(&other);
  }
  const auto outranked = [&](const ServerRecord* rival) {
    if (map == nullptr) return rival->map_version < map_version;
    return rival->map_version <= map->version && HoldsAnyRole(*map, server.id) &&
           !HoldsAnyRole(*map, rival->info.id);
  };
  if (!std::ranges::all_of(rivals, outranked)) return;
  for (ServerRecord* rival : rivals) rival->info.alive = false;
}

// If most servers stayed in touch, nobody is awaited. A crash is then more likely than a network
// fault, and its failover must not wait.
void ServerLiveness::AwaitThoseSilentSince(Duration since) {
  std::vector<ServerRecord*> silent;
  size_t in_touch = 0;
  for (auto& [id, record] : servers_) {
    if (IsRecent(id)) {
      ++in_touch;
    } else if (std::chrono::abs(record.last_heard - since) <= record.timeout / 2) {
      silent.push_back(&record);
    }
  }
  if (silent.size() <= in_touch) return;
  for (ServerRecord* record : silent) {
    if (!record->awaited_until) record->awaited_until = now() + kLongestRedial;
  }
}

absl::Status ServerLiveness::OnHeartbeat(const internal::Heartbeat& heartbeat,
                                         const ClusterMap* map) {
  if (heartbeat.decodes_size() + heartbeat.fills_size() + heartbeat.stalls_size() +
          heartbeat.slow_links_size() + heartbeat.handovers_size() +
          heartbeat.disk().checkpointed_size() >
      kMaxReports) {
    return absl::InvalidArgumentError("the heartbeat has more reports than a cluster has roles");
  }
  // This counts even if the sender must wait for its name, as all do after a power cut, since it
  // shows that servers reach the master.
  if (!first_heard_) first_heard_ = now();
  ServerInfo server = FromProto(heartbeat.server());
  server.alive = true;
  const ServerRecord* known = Find(server.id);
  if (known == nullptr || known->info != server) {
    if (absl::Status valid = CheckServer(server); !valid.ok()) return valid;
    for (const auto& [id, other] : servers_) {
      if (id != server.id && other.info.address == server.address) OnPortRefused(id);
    }
    DisplaceRivalsOf(server, heartbeat.map_version(), map);
    if (absl::Status room = CheckRoomFor(server); !room.ok()) return room;
    for (auto& [id, rival] : servers_) {
      if (AreRivals(server, rival.info)) rival.awaited_until = Duration::zero();
    }
  }
  if (known != nullptr && (!known->info.alive || (!known->heard && !already_connected_))) {
    AwaitThoseSilentSince(known->last_heard);
  }
  const bool returns =
      known != nullptr && (known->heard ? !IsRecent(server.id) : !known->info.alive);

  ServerRecord& record = servers_[server.id];
  record.info = std::move(server);
  record.heard = true;
  record.contact = Contact::kOpen;
  record.last_heard = now();
  record.awaited_until.reset();
  record.timeout = LongestTimeoutSince(heartbeat.map_version());
  if (returns) record.returned_at = record.last_heard;
  KeepReports(heartbeat, record);
  return absl::OkStatus();
}

Duration ServerLiveness::listened() const {
  return running_at_last_tick_ - first_heard_.value_or(running_at_last_tick_);
}

const ServerRecord* ServerLiveness::Find(ServerId id) const {
  const auto found = servers_.find(id);
  return found == servers_.end() ? nullptr : &found->second;
}

bool ServerLiveness::IsAlive(ServerId id) const {
  const ServerRecord* record = Find(id);
  return record != nullptr && record->info.alive;
}

// These two go by the time of the last tick, so that all its decisions see the same servers.
bool ServerLiveness::IsRecent(ServerId id) const {
  const ServerRecord* record = Find(id);
  return record != nullptr && record->info.alive && record->heard &&
         record->contact != Contact::kRefused &&
         running_at_last_tick_ - record->last_heard <= record->timeout / 2;
}

bool ServerLiveness::IsSteady(ServerId id) const {
  if (!IsRecent(id)) return false;
  const ServerRecord& record = servers_.at(id);
  if (record.contact != Contact::kOpen) return false;
  return !record.returned_at || running_at_last_tick_ - *record.returned_at >= record.timeout;
}

bool ServerLiveness::IsAwaited(ServerId id) const {
  const ServerRecord* record = Find(id);
  return record != nullptr && record->awaited_until > running_at_last_tick_;
}

const internal::DecodeReport* ServerLiveness::DecodeOf(const ClusterMap& map,
                                                       PartitionId partition) const {
  const PrimaryRole& primary = map.primary(partition);
  if (!primary.decoding || !IsAlive(primary.server)) return nullptr;
  const auto& decodes = servers_.at(primary.server).decodes;
  const auto found = decodes.find(partition);
  if (found == decodes.end() || Epoch{found->second.epoch()} != primary.epoch) return nullptr;
  return &found->second;
}

const internal::FillReport* ServerLiveness::FillOf(const ClusterMap& map, PartitionId partition,
                                                   ParityRow row) const {
  const ServerId primary = map.primary(partition).server;
  if (!IsAlive(primary)) return nullptr;
  return FindFill(servers_.at(primary).fills, std::pair(partition, row),
                  map.group(partition).backups[Raw(row)].fill);
}

std::vector<const internal::FillReport*> ServerLiveness::FillsOfMove(const ClusterMap& map,
                                                                     GroupId group) const {
  const Move& move = *map.group(group).move;
  std::vector<const internal::FillReport*> reports;
  const auto add = [&](PartitionId partition, auto fills, auto key) {
    const ServerRecord* primary = Find(map.primary(partition).server);
    reports.push_back(primary != nullptr ? FindFill(primary->*fills, key, move.fill) : nullptr);
  };
  if (move.backup != ServerId::kNone) {
    for (MemberIndex member{0}; Raw(member) < map.data_shards(); member = Next(member)) {
      const PartitionId partition = map.PartitionAt(group, member);
      add(partition, &ServerRecord::fills, std::pair(partition, move.row));
    }
  }
  if (move.heir != ServerId::kNone) {
    const PartitionId partition = map.PartitionAt(group, move.member);
    add(partition, &ServerRecord::heir_fills, partition);
  }
  return reports;
}

bool ServerLiveness::HasHandedOver(const ClusterMap& map, GroupId group) const {
  const std::optional<Move>& move = map.group(group).move;
  if (!move || !move->handing_over) return false;
  const PartitionId partition = map.PartitionAt(group, move->member);
  const ServerRecord* primary = Find(map.primary(partition).server);
  if (primary == nullptr) return false;
  const auto report = primary->handovers.find(partition);
  return report != primary->handovers.end() && report->second == move->fill;
}

}  // namespace thermos
