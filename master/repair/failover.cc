#include "master/repair/failover.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

namespace thermos {

bool Succession::Remove(Group& group, ServerFilter leaving) {
  const auto stays = [&](ServerId server) {
    return !leaving(server) && liveness_.IsSteady(server);
  };
  if (Margin(group, stays) < 0) return false;
  for (BackupRole& backup : group.backups) {
    if (!backup.vacant() && leaving(backup.server)) backup = {};
  }
  for (PrimaryRole& primary : group.primaries) {
    if (!leaving(primary.server)) continue;
    const std::optional<ServerId> successor = ChooseBackup(group, stays);
    CHECK(successor) << "k complete roles include a backup for each partition without a primary";
    Promote(group, primary, *successor);
  }
  return true;
}

std::optional<ServerId> Succession::ChooseBackup(const Group& group, ServerFilter eligible) {
  const auto load = [this](ServerId server) {
    const ServerInfo& info = liveness_.Find(server)->info;
    return std::pair(IsDeparting(next_, info), (PrimariesOf(server) + 1) / info.weight);
  };
  std::optional<ServerId> best;
  for (const BackupRole& backup : group.backups) {
    if (!backup.complete || IsPrimary(group, backup.server) || !eligible(backup.server)) continue;
    if (!best || load(backup.server) < load(*best)) best = backup.server;
  }
  return best;
}

void Succession::Promote(Group& group, PrimaryRole& role, ServerId successor) {
  --PrimariesOf(role.server);
  ++PrimariesOf(successor);
  role = {.server = successor,
          .epoch = Next(role.epoch),
          .decoding = true,
          .lost_before = role.lost_before};
  for (BackupRole& backup : group.backups) {
    if (IsFilling(backup)) backup.fill = FillId{next_.version};
  }
}

uint32_t& Succession::PrimariesOf(ServerId server) {
  if (primaries_.empty()) {
    for (const Group& group : next_.groups) {
      for (const PrimaryRole& primary : group.primaries) ++primaries_[primary.server];
    }
  }
  return primaries_[server];
}

void FailOver(ClusterMap& next, const ServerLiveness& liveness) {
  const auto alive = [&](ServerId server) { return liveness.IsAlive(server); };
  const auto dead = [&](ServerId server) { return !liveness.IsAlive(server); };
  const auto gone = [&](ServerId server) { return dead(server) && !liveness.IsAwaited(server); };
  Succession succession(next, liveness);
  for (Group& group : next.groups) {
    // After an accepted loss the margin may be negative with everybody alive.
    const bool has_dead_holder = std::ranges::any_of(Holders(group), dead);
    group.stopped = has_dead_holder && Margin(group, alive) < 0;
    if (has_dead_holder) succession.Remove(group, gone);
  }
}

void FinishDecodes(ClusterMap& next, const ServerLiveness& liveness) {
  for (uint32_t index = 0; index < next.groups.size(); ++index) {
    Group& group = next.groups[index];
    if (group.stopped) continue;
    std::vector<PrimaryRole*> done;
    for (uint32_t member = 0; member < next.data_shards(); ++member) {
      const auto* report =
          liveness.DecodeOf(next, next.PartitionAt(GroupId{index}, MemberIndex{member}));
      if (report != nullptr && report->done()) done.push_back(&group.primaries[member]);
    }
    if (group.loss_accepted) {
      if (std::ssize(done) < std::ranges::count(group.primaries, true, &PrimaryRole::decoding)) {
        continue;
      }
      std::ranges::fill(group.backups, BackupRole());
      group.loss_accepted = false;
    }
    for (PrimaryRole* primary : done) {
      primary->decoding = false;
      for (BackupRole& backup : group.backups) {
        if (backup.server == primary->server) backup = {};
      }
    }
  }
}

}  // namespace thermos
