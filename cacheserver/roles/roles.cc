#include "cacheserver/roles/roles.h"

#include <algorithm>
#include <utility>

namespace thermos {
namespace {

// Compares the server as well as the epoch, because a master that goes on from an old map may give
// an epoch out again.
bool IsHeldBy(const PrimaryRole& role, ServerId server, Epoch epoch) {
  return role.server == server && role.epoch == epoch;
}

}  // namespace

Roles::Roles(ServerState& server, size_t loop)
    : server_(server),
      shape_(server.shape()),
      loop_(loop),
      primaries_(shape_.partition_count()),
      backups_(shape_.groups.size()) {
  Apply(*server.first_view());
  // In the first map of a cluster all roles are complete and empty (R7).
  for (const PartitionId partition : view_.primaries) {
    if (shape_.primary(partition).epoch != Epoch::kFirst) continue;
    std::map<ServerId, LogPosition> ends;
    for (const BackupRole& backup : shape_.group(partition).backups) ends[backup.server] = 0;
    Install(partition, Epoch::kFirst,
            Replica(resources(), shape_.MemberOf(partition), Epoch::kFirst).TakeState(), ends);
  }
}

void Roles::Apply(const View& of_server) {
  const View before =
      std::exchange(view_, View::Of(
                               of_server.map, server_.self(),
                               [this](GroupId group) { return server_.LoopOf(group) == loop_; },
                               [&of_server](ServerId peer) { return of_server.links.at(peer); }));
  UpdateOutboxes();
  const ClusterMap& map = *view_.map;
  for (std::unique_ptr<Primary>& primary : primaries_) {
    if (primary == nullptr) continue;
    if (IsHeldBy(map.primary(primary->id()), resources().self, primary->epoch())) {
      primary->Follow(map);
    } else {
      Drop(primary);
    }
  }
  for (size_t group = loop_; group < backups_.size(); group += server_.loop_count()) {
    for (const AssignmentKind kind : kAssignmentKinds) {
      UpdateBackup(static_cast<GroupId>(group), kind, before);
    }
  }
}

void Roles::UpdateOutboxes() {
  const auto before = std::exchange(outboxes_, {});
  for (const Route& route : view_.routes) {
    const std::shared_ptr<Link>& link = view_.links.at(route.peer);
    const auto kept = before.find(route);
    outboxes_[route] = kept != before.end() && &kept->second->link() == link.get()
                           ? kept->second
                           : std::make_shared<Outbox>(link, has_news_);
  }
}

void Roles::UpdateBackup(GroupId group_id, AssignmentKind kind, const View& before) {
  const ServerId self = resources().self;
  const Group& group = view_.map->group(group_id);
  const std::optional<BackupAssignment> assignment = FindAssignment(group, self, kind);
  // The map that commits a move ends the heir's assignment, but its takeover has yet to come.
  const bool inherits = kind == AssignmentKind::kHeir &&
                        std::ranges::any_of(group.primaries, [self](const PrimaryRole& role) {
                          return role.server == self && role.handed_over;
                        });
  std::unique_ptr<Backup>& backup = backups_[Raw(group_id)][Raw(kind)];
  if (backup && !inherits && (!assignment || assignment->fill != backup->fill())) {
    dropped_.push_back(std::exchange(backup, nullptr));
  }
  if (!backup) {
    if (assignment) backup = std::make_unique<Backup>(resources(), group, *assignment);
    return;
  }
  for (uint32_t member = 0; member < group.primaries.size(); ++member) {
    Replica* const replica = backup->replica(MemberIndex{member});
    if (replica == nullptr || replica->epoch() == group.primaries[member].epoch) continue;
    // Later grants go out with the new map, which tells the old primary that it is deposed. A
    // primary from a map that this loop skipped has never served, since it needs this backup's
    // consent first (R9).
    const Link* const old = before.FindLink(before.map->group(group_id).primaries[member].server);
    replica->Fence(group.primaries[member].epoch,
                   old != nullptr ? old->granted_until() : Instant());
  }
}

void Roles::Install(PartitionId partition, Epoch epoch, Replica::Inheritance inheritance,
                    const std::map<ServerId, LogPosition>& ends) {
  const ServerId self = resources().self;
  if (!IsHeldBy(view_.map->primary(partition), self, epoch)) return;
  std::vector<Follower> followers;
  for (const BackupAssignment& each : AssignmentsOf(view_.map->group(partition))) {
    if (!each.complete || each.server == self) continue;
    followers.push_back(
        {outboxes_.at(RouteTo(each.server, partition)), each, ends.at(each.server)});
  }
  std::unique_ptr<Primary>& primary = primaries_[Raw(partition)];
  if (primary != nullptr) Drop(primary);
  primary = std::make_unique<Primary>(resources(), *view_.map, partition, std::move(inheritance),
                                      std::move(followers));
}

Primary* Roles::FindPrimary(PartitionId partition, Epoch epoch) const {
  Primary* const primary = FindPrimary(partition);
  return primary != nullptr && primary->epoch() == epoch ? primary : nullptr;
}

Outbox* Roles::FindOutbox(const Route& route) const {
  const auto found = outboxes_.find(route);
  return found == outboxes_.end() ? nullptr : found->second.get();
}

Route Roles::RouteTo(ServerId peer, PartitionId partition) const {
  return RouteOf(*view_.map, server_.loop_count(), peer, shape_.GroupOf(partition));
}

void Roles::Drop(std::unique_ptr<Primary>& primary) {
  primary->Resign();
  old_commit_points_.push_back(primary->log().commit_point());
  dropped_.push_back(std::exchange(primary, nullptr));
}

bool Roles::FreeDroppedRole() {
  if (dropped_.empty()) return false;
  dropped_.pop_back();
  return true;
}

}  // namespace thermos
