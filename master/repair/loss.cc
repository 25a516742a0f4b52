#include "master/repair/loss.h"

#include <glog/logging.h>

#include <algorithm>
#include <map>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/map/settings_text.h"
#include "master/membership/membership.h"
#include "master/placement/ring.h"
#include "master/repair/failover.h"
#include "master/repair/restores.h"
#include "master/text/wording.h"

namespace thermos {
namespace {

using Loss = v1::AcceptLossResponse::Loss;

bool HasLiveCompleteBackup(const Group& group, const ServerLiveness& liveness) {
  return std::ranges::any_of(group.backups, [&](const BackupRole& backup) {
    return backup.complete && liveness.IsAlive(backup.server);
  });
}

std::optional<Loss::Extent> ExtentOfLoss(const ClusterMap& map, const ServerLiveness& liveness,
                                         PartitionId partition) {
  if (!IsLost(map, liveness, partition)) return std::nullopt;
  const PrimaryRole& primary = map.primary(partition);
  const bool alive = liveness.IsAlive(primary.server);
  if (alive && primary.restoring()) return Loss::PART_OF_DISK_COPY;
  if (IsWhollyOnDisks(map, partition)) return Loss::UNSYNCED_WRITES;
  if (alive || HasLiveCompleteBackup(map.group(partition), liveness)) return Loss::COLD_KEYS;
  return IsPartlyOnDisks(map, partition) ? Loss::PART_OF_DISK_COPY : Loss::ALL_KEYS;
}

// Gives the group's lost partitions to new primaries. Those that are restored from disk are placed
// first.
absl::Status ReplaceLost(ClusterMap& next, const ServerLiveness& liveness, GroupId id, Ring& ring,
                         Succession& succession) {
  const auto alive = [&](ServerId server) { return liveness.IsAlive(server); };
  const auto recent = [&](ServerId server) { return liveness.IsRecent(server); };
  std::map<PartitionId, Loss::Extent> losses;
  for (MemberIndex member{0}; Raw(member) < next.data_shards(); member = Next(member)) {
    const PartitionId partition = next.PartitionAt(id, member);
    if (const auto extent = ExtentOfLoss(next, liveness, partition)) losses[partition] = *extent;
  }

  Group& group = next.groups[Raw(id)];
  group.stopped = false;
  group.loss_accepted = true;
  for (BackupRole& backup : group.backups) {
    if (!backup.complete || !alive(backup.server)) backup = {};
  }
  for (const auto& [partition, extent] : losses) {
    if (extent == Loss::ALL_KEYS || extent == Loss::COLD_KEYS) {
      next.chains.erase(partition);  // Or a restore would bring back keys that were seen missing.
      continue;
    }
    const Restore restore =
        extent == Loss::UNSYNCED_WRITES ? Restore::kWhole : Restore::kWhatIsLeft;
    if (!StartRestore(next, partition, restore, succession)) {
      return absl::FailedPreconditionError(
          absl::StrCat("no server with a disk log is free to restore partition ", Raw(partition),
                       ": start another with --wal=async, then accept the loss"));
    }
  }
  for (uint32_t member = 0; member < next.data_shards(); ++member) {
    PrimaryRole& primary = group.primaries[member];
    if (alive(primary.server)) continue;
    std::optional<ServerId> successor = succession.ChooseBackup(group, alive);
    if (!successor) {
      successor = ring.Pick(id, group, member, recent);
      CHECK(successor) << "k live servers include one for each partition";
      ring.AddRole(*successor);
    }
    succession.Promote(group, primary, *successor);
  }
  for (const auto& [partition, extent] : losses) {
    PrimaryRole& primary = group.primaries[Raw(next.MemberOf(partition))];
    // Losing only cold keys or unsynced writes loses no decision of a transaction, because a
    // decision is hot and counts only once it is synced (R20).
    if (extent != Loss::UNSYNCED_WRITES && extent != Loss::COLD_KEYS)
      primary.lost_before = primary.epoch;
  }
  return absl::OkStatus();
}

absl::Status CheckAcceptable(const ClusterMap& map, const ServerLiveness& liveness,
                             const std::vector<GroupId>& groups, Duration earlier_leases_left) {
  const size_t live = RecentServers(liveness).size();
  if (live < map.data_shards()) {
    return absl::FailedPreconditionError(
        absl::StrCat("a group needs ", map.data_shards(), " live servers and the cluster has ",
                     live, ": start ", map.data_shards() - live, " more, then accept the loss"));
  }
  if (const std::vector<std::string> newer = NewerThanMap(liveness); !newer.empty()) {
    return absl::FailedPreconditionError(
        absl::StrCat("the map is older than the --data_dir of ", ListNames(newer),
                     ": give the master its latest state, or stop them to go on with stale data"));
  }
  for (const GroupId id : groups) {
    if (const Duration left = liveness.LeasesLeft(id); left > Duration::zero()) {
      return absl::FailedPreconditionError(
          absl::StrCat("a server that has just failed may still hold a lease: try again in ",
                       FormatDuration(left)));
    }
  }
  // Any other dead server has been silent for longer than a lease, unless its lease came from an
  // earlier leader or under a longer time-out.
  const auto unguarded = [&](GroupId id) {
    return !HasLiveCompleteBackup(map.group(id), liveness);
  };
  if (earlier_leases_left > Duration::zero() && std::ranges::any_of(groups, unguarded)) {
    return absl::FailedPreconditionError(
        absl::StrCat("a lost primary may still get leases from an earlier leader: try again in ",
                     FormatDuration(earlier_leases_left)));
  }
  if (map.former_timeout > Duration::zero() && std::ranges::any_of(groups, unguarded)) {
    const Duration left = liveness.timeout_changed_at() + map.former_timeout - liveness.now();
    return absl::FailedPreconditionError(
        absl::StrCat("a lost primary may still hold a lease from when failure_timeout was ",
                     FormatDuration(map.former_timeout), ": try again in ", FormatDuration(left)));
  }
  return absl::OkStatus();
}

}  // namespace

bool IsDamaged(const ClusterMap& map, const ServerLiveness& liveness, PartitionId partition) {
  const internal::DecodeReport* report = liveness.DecodeOf(map, partition);
  if (report == nullptr || report->done()) return false;
  if (map.primary(partition).restoring()) {
    return !report->fault().empty() || !MissingDisks(map, partition).empty();
  }
  return report->damaged_bytes() > 0 && !map.group(partition).loss_accepted;
}

bool IsLost(const ClusterMap& map, const ServerLiveness& liveness, PartitionId partition) {
  const PrimaryRole& primary = map.primary(partition);
  if (!liveness.IsAlive(primary.server) || IsDamaged(map, liveness, partition)) return true;
  const internal::DecodeReport* report = liveness.DecodeOf(map, partition);
  const bool unfinished = primary.decoding && (report == nullptr || !report->done());
  return map.group(partition).stopped && unfinished && !primary.restoring();
}

bool NeedsLossAccepted(const ClusterMap& map, const ServerLiveness& liveness, GroupId group) {
  for (uint32_t member = 0; member < map.data_shards(); ++member) {
    if (IsDamaged(map, liveness, map.PartitionAt(group, MemberIndex{member}))) return true;
  }
  return map.group(group).stopped;
}

std::vector<GroupId> GroupsNeedingLossAccepted(const ClusterMap& map,
                                               const ServerLiveness& liveness) {
  std::vector<GroupId> groups;
  for (GroupId id{0}; Raw(id) < map.groups.size(); id = Next(id)) {
    if (NeedsLossAccepted(map, liveness, id)) groups.push_back(id);
  }
  return groups;
}

v1::AcceptLossResponse ListLosses(const ClusterMap& map, const ServerLiveness& liveness,
                                  const std::vector<GroupId>& groups) {
  v1::AcceptLossResponse response;
  for (const GroupId group : groups) {
    for (uint32_t member = 0; member < map.data_shards(); ++member) {
      const PartitionId partition = map.PartitionAt(group, MemberIndex{member});
      const std::optional<Loss::Extent> extent = ExtentOfLoss(map, liveness, partition);
      if (!extent) continue;
      Loss& loss = *response.add_losses();
      loss.set_partition(Raw(partition));
      loss.set_first_slot(Raw(map.SlotsOf(partition).first));
      loss.set_last_slot(Raw(map.SlotsOf(partition).last));
      loss.set_server(map.FindServer(map.primary(partition).server)->name);
      loss.set_extent(*extent);
    }
  }
  return response;
}

absl::Status AcceptLosses(ClusterMap& next, const ServerLiveness& liveness,
                          const std::vector<GroupId>& groups, Duration earlier_leases_left) {
  if (groups.empty()) return absl::OkStatus();
  if (absl::Status status = CheckAcceptable(next, liveness, groups, earlier_leases_left);
      !status.ok())
    return status;

  ClusterMap changed = next;
  Succession succession(changed, liveness);
  Ring ring(changed);
  for (const GroupId id : groups) {
    absl::Status status = ReplaceLost(changed, liveness, id, ring, succession);
    if (!status.ok()) return status;
  }
  next = std::move(changed);
  return absl::OkStatus();
}

}  // namespace thermos
