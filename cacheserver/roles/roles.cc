#include "cacheserver/roles/roles.h"

#include <algorithm>
#include <utility>

namespace thermos {
namespace {

// The other servers whose disks `self` restores from, or that restore from its disk.
std::vector<ServerId> RestorePartners(const ClusterMap& map, ServerId self) {
  std::vector<ServerId> partners;
  for (const auto& [partition, chain] : map.chains) {
    const PrimaryRole& primary = map.primary(partition);
    if (!primary.restoring()) continue;
    for (const DiskChain::Span& span : chain.spans) {
      const ServerInfo* const holder = map.FindHolder(span.disk);
      if (holder == nullptr || holder->id == primary.server) continue;
      if (primary.server == self) partners.push_back(holder->id);
      if (holder->id == self) partners.push_back(primary.server);
    }
  }
  return partners;
}

// The epoch alone would not do: a master that goes on from an old map may give it out again.
bool IsTenure(const PrimaryRole& role, ServerId server, Epoch epoch) {
  return role.server == server && role.epoch == epoch;
}

}  // namespace

Link* View::FindLink(ServerId peer) const {
  const auto link = links.find(peer);
  return link == links.end() ? nullptr : link->second.get();
}

Roles::Roles(ServerId self, const Clock& clock, std::shared_ptr<const ClusterMap> map, WalMode wal)
    : resources_(self, clock, *map, wal),
      shape_(map),
      primaries_(map->partition_count()),
      hints_(map->partition_count()),
      assignments_(map->groups.size()) {
  Change(nullptr, std::move(map));
  for (const PartitionId partition : view_->primaries) {
    if (shape_->primary(partition).epoch == Epoch::kFirst) Found(partition, *shape_);
  }
}

std::shared_ptr<const View> Roles::view() const {
  const std::lock_guard lock(mutex_);
  return view_;
}

void Roles::Apply(std::shared_ptr<const ClusterMap> map) {
  const std::lock_guard lock(apply_mutex_);
  if (map->version > applied_version_) Change(view().get(), std::move(map));
}

bool Roles::HasApplied(uint64_t version) {
  if (applied_version_ >= version) return true;
  const std::lock_guard lock(apply_mutex_);
  return applied_version_ >= version;
}

void Roles::Change(const View* before, std::shared_ptr<const ClusterMap> map) {
  const std::shared_ptr<const View> after = MakeView(before, std::move(map));
  {
    const std::lock_guard lock(mutex_);
    view_ = after;
  }
  for (uint32_t i = 0; i < primaries_.size(); ++i) UpdatePrimary(PartitionId{i}, *after->map);
  for (uint32_t i = 0; i < assignments_.size(); ++i) {
    for (const AssignmentKind kind : kAssignmentKinds)
      UpdateAssignment(GroupId{i}, kind, before, *after->map);
  }
  applied_version_ = after->map->version;
}

std::shared_ptr<View> Roles::MakeView(const View* before, std::shared_ptr<const ClusterMap> map) {
  const ServerId self = resources_.self;
  auto view = std::make_shared<View>();
  if (before != nullptr) {
    const Instant end = resources_.clock.Now() + before->map->settings.peer_lease();
    granted_until_ = std::max(granted_until_, end);
  }
  const auto link_to = [&](ServerId peer) {
    if (view->links.contains(peer)) return;
    view->links[peer] = before != nullptr && before->links.contains(peer)
                            ? before->links.at(peer)
                            : std::make_shared<Link>(peer, wakes_, granted_until_);
  };
  for (uint32_t i = 0; i < map->groups.size(); ++i) {
    const Group& group = map->groups[i];
    const auto primary = std::ranges::find(group.primaries, self, &PrimaryRole::server);
    const bool is_primary = primary != group.primaries.end();
    if (is_primary) {
      const auto member = static_cast<MemberIndex>(primary - group.primaries.begin());
      view->primaries.push_back(map->PartitionAt(GroupId{i}, member));
      view->hands_over |= group.move && group.move->handing_over && group.move->member == member;
    }
    const auto assignments = AssignmentsOf(group);
    if (!is_primary && std::ranges::count(assignments, self, &BackupAssignment::server) == 0)
      continue;
    for (const PrimaryRole& role : group.primaries) {
      if (role.server != self) link_to(role.server);
    }
    for (const BackupAssignment& assignment : assignments) {
      if (assignment.server == self) view->assignments.emplace_back(GroupId{i}, assignment.kind);
      if (assignment.server != self || (is_primary && !assignment.complete))
        link_to(assignment.server);
    }
  }
  for (const ServerId partner : RestorePartners(*map, self)) link_to(partner);
  view->map = std::move(map);
  return view;
}

void Roles::UpdatePrimary(PartitionId partition, const ClusterMap& map) {
  Holder<Primary>& holder = primaries_[Raw(partition)];
  const std::lock_guard lock(holder.mutex);
  if (!holder.role) return;
  if (IsTenure(map.primary(partition), resources_.self, holder.role->epoch())) {
    holder.role->Follow(map);
  } else {
    Drop(holder);
  }
}

void Roles::UpdateAssignment(GroupId group_id, AssignmentKind kind, const View* before,
                             const ClusterMap& map) {
  const Group& group = map.group(group_id);
  const std::optional<BackupAssignment> assignment = FindAssignment(group, resources_.self, kind);
  // The map that commits a move ends the heir's assignment, but its takeover has yet to come.
  const bool inherits = kind == AssignmentKind::kHeir &&
                        std::ranges::any_of(group.primaries, [this](const PrimaryRole& role) {
                          return role.server == resources_.self && role.handed_over;
                        });
  Holder<Backup>& holder = assignments_[Raw(group_id)][Raw(kind)];
  const std::lock_guard lock(holder.mutex);
  if (holder.role && !inherits && (!assignment || assignment->fill != holder.role->fill()))
    Drop(std::move(holder.role));
  if (!holder.role) {
    if (assignment) holder.role = std::make_unique<Backup>(resources_, group, *assignment);
    return;
  }
  for (uint32_t member = 0; member < group.primaries.size(); ++member) {
    Replica* const replica = holder.role->replica(MemberIndex{member});
    if (replica == nullptr || replica->epoch() == group.primaries[member].epoch) continue;
    // Later grants go out with the new map, which tells the old primary that it is one no longer.
    // A primary of a map that this server skipped never had its leave to start.
    const Link* const old = before->FindLink(before->map->group(group_id).primaries[member].server);
    replica->Fence(group.primaries[member].epoch,
                   old != nullptr ? old->granted_until() : Instant());
  }
}

// In the first map all roles are complete and empty (R7).
void Roles::Found(PartitionId partition, const ClusterMap& map) {
  std::map<ServerId, LogPosition> ends;
  for (const BackupRole& backup : map.group(partition).backups) ends[backup.server] = 0;
  Install(partition, Epoch::kFirst,
          Replica(resources_, map.MemberOf(partition), Epoch::kFirst).TakeState(), ends);
}

void Roles::Install(PartitionId partition, Epoch epoch, Replica::Inheritance inheritance,
                    const std::map<ServerId, LogPosition>& ends) {
  Holder<Primary>& holder = primaries_[Raw(partition)];
  const std::lock_guard lock(holder.mutex);
  // Read under the role's lock: a map that is published later will find the role and update it.
  const std::shared_ptr<const View> now = view();
  if (!IsTenure(now->map->primary(partition), resources_.self, epoch)) return;
  std::vector<Follower> followers;
  for (const BackupAssignment& assignment : AssignmentsOf(now->map->group(partition))) {
    if (!assignment.complete || assignment.server == resources_.self) continue;
    followers.push_back({now->links.at(assignment.server), assignment, ends.at(assignment.server)});
  }
  Drop(holder);  // Of an old epoch, if there is one: Apply has yet to come by.
  holder.role = std::make_unique<Primary>(resources_, *now->map, partition, std::move(inheritance),
                                          std::move(followers));
}

Locked<Primary> Roles::LockPrimary(PartitionId partition) {
  Holder<Primary>& holder = primaries_[Raw(partition)];
  return {holder.mutex, holder.role};
}

Locked<Primary> Roles::LockPrimary(PartitionId partition, Epoch epoch) {
  Locked<Primary> primary = LockPrimary(partition);
  if (primary && primary->epoch() != epoch) primary.role_ = nullptr;
  return primary;
}

Locked<Backup> Roles::LockBackup(GroupId group, AssignmentKind kind) {
  Holder<Backup>& holder = assignments_[Raw(group)][Raw(kind)];
  return {holder.mutex, holder.role};
}

void Roles::PrefetchObject(PartitionId partition, KeyHash hash) {
  const Locked<Primary> primary = LockPrimary(partition);
  if (!primary) return;
  primary->Prefetch(hash);
  const Store& store = primary->partition().store();
  // Reads first, so that busy threads do not fight over the cache line.
  std::atomic<TableHint>& hint = hints_[Raw(partition)];
  if (hint.load(std::memory_order_relaxed) != store.hint()) hint = store.hint();
}

void Roles::Drop(Holder<Primary>& holder) {
  if (!holder.role) return;
  holder.role->Resign();
  {
    const std::lock_guard lock(mutex_);
    *era_ = {holder.role->log().commit_point(), std::make_shared<Era>()};
    era_ = std::shared_ptr(era_->next);
  }
  Drop(std::move(holder.role));
}

void Roles::Drop(std::shared_ptr<void> role) {
  const std::lock_guard lock(mutex_);
  dropped_.push_back(std::move(role));
}

std::shared_ptr<const void> Roles::KeepCommitPoints() const {
  const std::lock_guard lock(mutex_);
  return era_;
}

void Roles::FreeDroppedRoles() {
  std::vector<std::shared_ptr<void>> dropped;
  const std::lock_guard lock(mutex_);
  dropped.swap(dropped_);  // Destroyed after the lock.
}

}  // namespace thermos
