#include "master/control/operator_requests.h"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "common/base/quote.h"
#include "common/map/map_check.h"
#include "master/membership/membership.h"
#include "master/placement/roles.h"
#include "master/status/domain_status.h"
#include "master/text/wording.h"

namespace thermos {
namespace {

// Returns the live run of the server with this name, or else a dead one, or null.
const ServerInfo* FindByName(const ClusterMap& map, const std::string& name) {
  const ServerInfo* found = nullptr;
  for (const ServerInfo& server : map.servers) {
    if (server.name == name && (found == nullptr || server.alive)) found = &server;
  }
  return found;
}

absl::Status NoSuchServer(const std::string& name) {
  return absl::InvalidArgumentError(
      absl::StrCat("there is no server ", Quote(name), ": `kvctl status` lists them"));
}

absl::Status CheckCanDoWithout(const ClusterMap& map, const ServerLiveness& liveness,
                               const ServerInfo& server, bool force) {
  const std::vector<ServerId> before = StayingServers(map, liveness);
  std::vector<ServerId> after = before;
  std::erase(after, server.id);
  const size_t k = map.data_shards();
  const size_t width = k + map.parity_shards();
  const std::string without = absl::StrCat("without ", server.name, ", ");
  const std::string left = absl::StrCat(without, CountOf(after.size(), "server"), " would be left");
  if (after.size() < k) {
    return absl::FailedPreconditionError(
        absl::StrCat(left, ", and the data needs ", k, ": start another first"));
  }
  std::string cost;
  if (after.size() < width) {
    cost = absl::StrCat(left, ", and the cluster would tolerate ",
                        CountOf(after.size() - k, "failure"), " in place of ", width - k);
  }
  for (const DomainKind kind : kDomainKinds) {
    if (cost.empty() && CanSurviveLossOf(kind, map, liveness, before) &&
        !CanSurviveLossOf(kind, map, liveness, after)) {
      cost = without + "the cluster would no longer survive the loss of a " + NounOf(kind);
    }
  }
  if (force || cost.empty()) return absl::OkStatus();
  return absl::FailedPreconditionError(cost + ": start another server first, or use --force");
}

// The place of the role that `request` is about.
absl::StatusOr<uint32_t> FindPlace(const ClusterMap& map, const v1::MoveRequest& request,
                                   const ServerInfo& target) {
  const PartitionId partition{request.partition()};
  const Group& group = map.group(partition);
  if (request.replaced_backup().empty()) {
    if (group.backups.empty() && map.primary(partition).server != target.id &&
        IsPrimary(group, target.id)) {
      return absl::FailedPreconditionError(absl::StrCat(
          target.name, " is primary of another partition in this group: move that one first"));
    }
    return Raw(map.MemberOf(partition));
  }
  const ServerInfo* replaced = FindByName(map, request.replaced_backup());
  if (replaced == nullptr) return NoSuchServer(request.replaced_backup());
  const auto role = std::ranges::find(group.backups, replaced->id, &BackupRole::server);
  if (role == group.backups.end()) {
    return absl::InvalidArgumentError(
        absl::StrCat(replaced->name, " is not a backup of partition ", request.partition()));
  }
  if (replaced != &target && IsBackup(group, target.id)) {
    return absl::InvalidArgumentError(
        absl::StrCat(target.name, " is a backup of partition ", request.partition(), " already"));
  }
  return map.data_shards() + (role - group.backups.begin());
}

// Fails while the map depends on this run of a server that is dead.
absl::Status CheckNotNeeded(const ClusterMap& map, const ServerInfo& server) {
  if (RoleHolders(map).contains(server.id)) {
    const bool stopped = std::ranges::any_of(map.groups, [&](const Group& group) {
      return group.stopped && HoldsRole(group, server.id);
    });
    return absl::FailedPreconditionError(absl::StrCat(
        server.name, " still holds roles",
        stopped ? " in groups that have too few servers left: bring it back, or give up what it "
                  "held with `kvctl accept-loss`"
                : ": try again when they have failed over"));
  }
  // Its directory may have been started under another name.
  if (server.disk == DiskId::kNone || map.FindHolder(server.disk) != nullptr) {
    return absl::OkStatus();
  }
  const size_t partitions = std::ranges::count_if(map.chains, [&](const auto& entry) {
    return std::ranges::count(entry.second.spans, server.disk, &DiskChain::Span::disk) > 0;
  });
  if (partitions == 0) return absl::OkStatus();
  return absl::FailedPreconditionError(
      absl::StrCat("after a power cut, ", CountOf(partitions, "partition"),
                   " would still need the disk of ", server.name,
                   ": keep its --data_dir until the new primaries have written checkpoints, which "
                   "`kvctl status --wait=settled` waits for"));
}

}  // namespace

absl::Status RecordDrain(ClusterMap& next, const ServerLiveness& liveness,
                         const v1::DrainRequest& request) {
  const std::string& name = request.server();
  const ServerInfo* server = FindByName(next, name);
  const auto drain = std::ranges::find(next.drains, name, &Drain::server);
  const bool drained = drain != next.drains.end();
  if (server == nullptr && !drained) return NoSuchServer(name);
  if (request.undo()) {
    if (request.force()) return absl::InvalidArgumentError("--undo does not go with --force");
    if (drained) next.drains.erase(drain);
    return absl::OkStatus();
  }
  if (server != nullptr && server->alive && RoleHolders(next).contains(server->id)) {
    const bool force = request.force() || (drained && drain->forced);
    if (absl::Status status = CheckCanDoWithout(next, liveness, *server, force); !status.ok()) {
      return status;
    }
  }
  if (drained) {
    drain->forced |= request.force();
    return absl::OkStatus();
  }
  if (next.drains.size() >= kMaxServers) {
    std::erase_if(next.drains,
                  [&](const Drain& old) { return FindByName(next, old.server) == nullptr; });
  }
  next.drains.push_back({name, request.force()});
  return absl::OkStatus();
}

absl::Status RemoveServer(ClusterMap& next, const ServerLiveness& liveness,
                          const std::string& name) {
  for (const auto& [id, record] : liveness.servers()) {
    if (!record.info.alive || record.info.name != name) continue;
    const char* const why =
        record.info.leaving      ? " is still stopping: try again when it has exited"
        : !liveness.IsRecent(id) ? " is silent, but not yet taken for dead: try again"
        : HoldsAnyRole(next, id) ? " is running and holds roles: drain it and stop it first"
                                 : " is running, and would join again at once: stop it first";
    return absl::FailedPreconditionError(name + why);
  }
  for (const ServerInfo& server : next.servers) {
    if (server.name != name) continue;
    if (absl::Status status = CheckNotNeeded(next, server); !status.ok()) return status;
  }
  // A drain or a placement outlasts a server that was dropped as the oldest of too many dead ones.
  const size_t removed =
      std::erase_if(next.servers, [&](const ServerInfo& each) { return each.name == name; }) +
      std::erase_if(next.drains, [&](const Drain& each) { return each.server == name; }) +
      std::erase_if(next.placements, [&](const Placement& each) { return each.server == name; });
  return removed > 0 ? absl::OkStatus() : NoSuchServer(name);
}

absl::Status RecordPlacement(ClusterMap& next, const v1::MoveRequest& request) {
  if (request.partition() >= next.partition_count()) {
    return absl::InvalidArgumentError(absl::StrCat("there is no partition ", request.partition(),
                                                   ": they are 0 to ", next.partition_count() - 1));
  }
  const PartitionId partition{request.partition()};
  const GroupId group = next.GroupOf(partition);
  if (request.undo()) {
    if (!request.server().empty() || !request.replaced_backup().empty()) {
      return absl::InvalidArgumentError("--undo takes a partition and no server");
    }
    std::erase_if(next.placements, [&](const Placement& old) {
      return old.group == group &&
             (old.place == Raw(next.MemberOf(partition)) || old.place >= next.data_shards());
    });
    return absl::OkStatus();
  }

  const ServerInfo* target = FindByName(next, request.server());
  if (target == nullptr) return NoSuchServer(request.server());
  if (!target->alive || IsDeparting(next, *target)) {
    const char* state = !target->alive ? "dead" : target->leaving ? "stopping" : "drained";
    return absl::FailedPreconditionError(
        absl::StrCat(target->name, " is ", state, ", and takes no role"));
  }
  const absl::StatusOr<uint32_t> place = FindPlace(next, request, *target);
  if (!place.ok()) return place.status();
  std::erase_if(next.placements, [&](const Placement& old) {
    const bool replaced =
        old.place >= next.data_shards() && old.server == request.replaced_backup();
    return old.group == group && (old.place == *place || old.server == target->name || replaced);
  });
  next.placements.push_back({group, *place, target->name});
  std::ranges::sort(next.placements, {},
                    [](const Placement& each) { return std::pair(each.group, each.place); });
  return absl::OkStatus();
}

}  // namespace thermos
