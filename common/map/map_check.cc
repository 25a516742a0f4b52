#include "common/map/map_check.h"

#include <algorithm>
#include <string_view>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"

namespace thermos {
namespace {

// Room for any DNS name with a port.
constexpr size_t kMaxTextBytes = 260;
// A weight sets a number of virtual nodes, so both ends need a bound.
constexpr double kMinWeight = 0.01;
constexpr double kMaxWeight = 100;
// Below this, a few ticks of scheduling delay would look like a failure.
constexpr Duration kMinFailureTimeout = std::chrono::milliseconds(100);
constexpr Duration kMaxFailureTimeout = std::chrono::hours(1);
constexpr Duration kMaxAcceptLossAfter = std::chrono::hours(365 * 24);
// A block lies within one segment.
constexpr size_t kMaxBlockBytes = kMiB;

using ServerIds = absl::flat_hash_set<ServerId>;

template <typename... Parts>
absl::Status Fault(const Parts&... parts) {
  return absl::InvalidArgumentError(absl::StrCat(parts...));
}

std::string Quoted(const std::string& text) {
  return absl::StrCat("\"", absl::CHexEscape(text.substr(0, kMaxTextBytes)), "\"");
}

// Such text can go as it is into logs, tables and the lines of CLUSTER NODES.
bool IsWord(std::string_view text, std::string_view punctuation) {
  return !text.empty() && text.size() <= kMaxTextBytes && std::ranges::all_of(text, [&](char c) {
    return absl::ascii_isalnum(c) || punctuation.find(c) != std::string_view::npos;
  });
}

absl::Status CheckLabel(const char* what, const std::string& label) {
  if (IsWord(label, "._-:/[]%")) return absl::OkStatus();
  return Fault("the ", what, " ", Quoted(label), " must be 1 to ", kMaxTextBytes,
               " letters, digits or any of ._-:/[]%");
}

absl::Status CheckAddress(const std::string& address) {
  const size_t colon = address.rfind(':');
  uint32_t port = 0;
  if (IsWord(address, "._-:[]%") && colon != std::string::npos && colon > 0 &&
      absl::SimpleAtoi(address.substr(colon + 1), &port) && port > 0 && port <= UINT16_MAX) {
    return absl::OkStatus();
  }
  return Fault("the address ", Quoted(address), " must be host:port, with a port from 1 to 65535");
}

absl::Status CheckMove(const Move& move, const Group& group, const ServerIds& listed) {
  const auto unfinished = [](const BackupRole& role) { return !role.vacant() && !role.complete; };
  if (group.stopped || IsDecoding(group) || std::ranges::any_of(group.backups, unfinished)) {
    return Fault("it has a move but is not whole");
  }
  const bool has_heir = move.heir != ServerId::kNone;
  if (has_heir && (!listed.contains(move.heir) || IsPrimary(group, move.heir) ||
                   Raw(move.member) >= group.primaries.size())) {
    return Fault("its move has an heir that cannot be one");
  }
  if (move.handing_over && !has_heir) return Fault("its move hands over to nobody");
  if (move.backup == ServerId::kNone) {
    return has_heir ? absl::OkStatus() : Fault("its move names nobody");
  }
  const bool fits = Raw(move.row) < group.backups.size() &&
                    (has_heir ? move.heir == group.backups[Raw(move.row)].server &&
                                    move.backup == group.primaries[Raw(move.member)].server
                              : listed.contains(move.backup) && !IsPrimary(group, move.backup) &&
                                    !IsBackup(group, move.backup));
  return fits ? absl::OkStatus() : Fault("its move has a backup that cannot be one");
}

absl::Status CheckOperatorRequests(const ClusterMap& map) {
  absl::Status status;
  for (const Drain& drain : map.drains) status.Update(CheckLabel("name", drain.server));
  for (const Placement& placement : map.placements) {
    status.Update(CheckLabel("name", placement.server));
    if (Raw(placement.group) >= map.groups.size() ||
        placement.place >= map.data_shards() + map.parity_shards()) {
      status.Update(Fault("a role that is placed by hand does not exist"));
    }
  }
  return status;
}

absl::Status CheckChains(const ClusterMap& map) {
  for (const auto& [partition, chain] : map.chains) {
    const auto disordered = [](const auto& a, const auto& b) {
      return a.first_epoch >= b.first_epoch;
    };
    if (Raw(partition) >= map.partition_count() || chain.spans.empty() ||
        std::ranges::adjacent_find(chain.spans, disordered) != chain.spans.end() ||
        chain.spans.back().first_epoch > map.primary(partition).epoch) {
      return Fault("partition ", Raw(partition), " cannot be on the disks that are listed for it");
    }
  }
  for (PartitionId id{0}; Raw(id) < map.partition_count(); id = Next(id)) {
    const Restore restore = map.primary(id).restore;
    if (restore < Restore::kNo || restore > Restore::kWhatIsLeft ||
        (restore != Restore::kNo && !map.chains.contains(id))) {
      return Fault("partition ", Raw(id), " cannot be restored in the way that is listed for it");
    }
  }
  return absl::OkStatus();
}

absl::Status CheckGroup(const Group& group, const Group& first, const ServerIds& listed) {
  if (group.primaries.size() != first.primaries.size() ||
      group.backups.size() != first.backups.size()) {
    return Fault("its shape differs from the first group's");
  }
  for (const PrimaryRole& primary : group.primaries) {
    if (!listed.contains(primary.server)) return Fault("a primary is not a listed server");
    if (primary.epoch == Epoch::kNone) return Fault("a partition has no epoch");
    if (std::ranges::count(group.primaries, primary.server, &PrimaryRole::server) > 1) {
      return Fault("one server is primary twice");
    }
    if (!primary.decoding && IsBackup(group, primary.server)) {
      return Fault("a primary that is not decoding is also a backup");
    }
  }
  for (const BackupRole& backup : group.backups) {
    if (backup.vacant()) {
      if (backup.complete) return Fault("a vacant backup is complete");
    } else if (!listed.contains(backup.server)) {
      return Fault("a backup is not a listed server");
    } else if (std::ranges::count(group.backups, backup.server, &BackupRole::server) > 1) {
      return Fault("one server is backup twice");
    }
  }
  return group.move ? CheckMove(*group.move, group, listed) : absl::OkStatus();
}

}  // namespace

absl::Status CheckServer(const ServerInfo& server) {
  absl::Status status = CheckLabel("name", server.name);
  status.Update(CheckAddress(server.address));
  if (!server.resp_address.empty()) status.Update(CheckAddress(server.resp_address));
  if (!server.peer_address.empty()) status.Update(CheckAddress(server.peer_address));
  if (!server.zone.empty()) status.Update(CheckLabel("zone", server.zone));
  if (!server.machine.empty()) status.Update(CheckLabel("machine", server.machine));
  const bool weight_in_range = server.weight >= kMinWeight && server.weight <= kMaxWeight;
  if (!weight_in_range) {
    status.Update(
        Fault("the weight must be from ", kMinWeight, " to ", kMaxWeight, ", not ", server.weight));
  }
  if (server.id == ServerId::kNone) status.Update(Fault("a server's id must not be 0"));
  return status;
}

absl::Status CheckSettings(const Settings& settings) {
  const bool fraction_in_range = settings.hot_fraction >= 0 && settings.hot_fraction <= 1;
  if (!fraction_in_range) {
    return Fault("hot_fraction must be from 0 to 1, not ", settings.hot_fraction);
  }
  if (settings.failure_timeout < kMinFailureTimeout ||
      settings.failure_timeout > kMaxFailureTimeout) {
    return Fault("failure_timeout must be from 100ms to 1h");
  }
  const Duration shortest_lease = Settings{.failure_timeout = kMinFailureTimeout}.master_lease();
  if (settings.lease < shortest_lease || settings.lease > kMaxFailureTimeout) {
    return Fault("lease must be from 80ms to 0.8 of failure_timeout");
  }
  if (settings.accept_loss_after < Duration::zero() ||
      settings.accept_loss_after > kMaxAcceptLossAfter) {
    return Fault("accept_loss_after must be never, or from 1ms to 8760h");
  }
  return absl::OkStatus();
}

absl::Status CheckShape(int64_t data_shards, int64_t parity_shards, int64_t partitions) {
  if (data_shards < 1 || data_shards > kMaxDataShards) {
    return Fault("data_shards must be from 1 to ", kMaxDataShards, ", not ", data_shards);
  }
  if (parity_shards < 0 || parity_shards > kMaxParityShards) {
    return Fault("parity_shards must be from 0 to ", kMaxParityShards, ", not ", parity_shards);
  }
  if (partitions < data_shards || partitions > kSlotCount || partitions % data_shards != 0) {
    return Fault("partitions must be a multiple of data_shards (", data_shards, ") from ",
                 data_shards, " to ", kSlotCount / data_shards * data_shards, ", not ", partitions);
  }
  return absl::OkStatus();
}

absl::Status CheckMap(const ClusterMap& map) {
  if (map.cluster_id == ClusterId::kNone) return Fault("the map has no cluster id");
  if (map.version == 0) return Fault("the map has no version");
  if (map.block_bytes == 0 || map.block_bytes > kMaxBlockBytes) {
    return Fault("a block cannot have ", map.block_bytes, " bytes");
  }
  if (map.former_timeout > kMaxFailureTimeout) return Fault("the former time-out is too long");
  if (map.groups.empty()) return Fault("the map has no groups");
  absl::Status status = CheckShape(map.data_shards(), map.parity_shards(), map.partition_count());
  status.Update(CheckSettings(map.settings));
  status.Update(CheckOperatorRequests(map));

  ServerIds listed;
  for (const ServerInfo& server : map.servers) {
    status.Update(CheckServer(server));
    if (!listed.insert(server.id).second) status.Update(Fault("a server is listed twice"));
  }
  for (size_t index = 0; status.ok() && index < map.groups.size(); ++index) {
    const absl::Status fault = CheckGroup(map.groups[index], map.groups.front(), listed);
    if (!fault.ok()) status = Fault("group ", index, ": ", fault.message());
  }
  return status.ok() ? CheckChains(map) : status;
}

}  // namespace thermos
