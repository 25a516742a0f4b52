#include "master/repair/group_history.h"

#include <algorithm>

#include "master/placement/roles.h"
#include "master/repair/loss.h"

namespace thermos {
namespace {

// For this many failure time-outs after a move to a server has failed, no move goes to it. So a
// move that keeps failing costs its group little.
constexpr int kTimeoutsAfterFailedMove = 5;

// Grows with each byte copied, and with the end of the fill.
uint64_t ProgressOf(const internal::FillReport* report) {
  if (report == nullptr) return 0;
  return report->copied_bytes() + (report->state() == internal::FillReport::COMPLETE);
}

uint64_t FillProgress(const ClusterMap& map, const ServerLiveness& liveness, GroupId group,
                      ParityRow row) {
  uint64_t progress = 0;
  for (uint32_t member = 0; member < map.data_shards(); ++member) {
    progress += ProgressOf(liveness.FillOf(map, map.PartitionAt(group, MemberIndex{member}), row));
  }
  return progress;
}

}  // namespace

Duration GroupHistory::FillPatience(const Settings& settings) {
  // Long enough for a fill to wait its turn behind others at its primaries.
  return std::max<Duration>(std::chrono::seconds(30), 30 * settings.failure_timeout);
}

void GroupHistory::Reset(const ClusterMap& map, Duration now) {
  const std::vector<FillWatch> fills(map.parity_shards(), {.advanced_at = now});
  records_.assign(map.groups.size(),
                  {.changed_in = map.version, .fills = fills, .move = {.advanced_at = now}});
}

void GroupHistory::OnChange(const ClusterMap& before, const ClusterMap& after, Duration now) {
  for (size_t index = 0; index < records_.size(); ++index) {
    const Group& was = before.groups[index];
    const Group& is = after.groups[index];
    if (was == is) continue;
    GroupRecord& record = records_[index];
    record.changed_in = after.version;
    if (is.loss_accepted && !is.stopped) record.unavailable_since.reset();
    OnMoveChange(was, is, after, record, now);

    const bool is_planned_or_loss = was.loss_accepted || is.loss_accepted || IsRestoring(is) ||
                                    (was.move && is == Committed(was));
    for (const ServerId holder : Holders(was)) {
      const ServerInfo* server = after.FindServer(holder);
      if (is_planned_or_loss || HoldsRole(is, holder) || server == nullptr) continue;
      if (server->alive && !IsDeparting(after, *server)) record.removed[holder] = now;
    }
    for (size_t row = 0; row < was.backups.size(); ++row) {
      const BackupRole& backup = was.backups[row];
      const bool new_holder = backup.server != is.backups[row].server;
      if (new_holder || was.primaries != is.primaries) {
        record.fills[row] = {.advanced_at = now};
      }
      if (new_holder && !backup.complete && record.removed.contains(backup.server)) {
        record.fill_given_up_at = now;
      }
    }
  }
}

void GroupHistory::OnMoveChange(const Group& was, const Group& is, const ClusterMap& after,
                                GroupRecord& record, Duration now) {
  record.move = {.advanced_at = now};
  if (!was.move || is.move || is.stopped || was.primaries != is.primaries ||
      was.backups != is.backups) {
    return;
  }
  const std::vector<ServerId> receivers = Receivers(*was.move);
  const auto departs = [&after](ServerId id) {
    const ServerInfo* const server = after.FindServer(id);
    return server != nullptr && IsDeparting(after, *server);
  };
  // A move that is cancelled because a receiver departs has not failed. The other receiver of a
  // swap is now needed to take the departing server's roles.
  if (std::ranges::any_of(receivers, departs)) return;
  for (const ServerId receiver : receivers) failed_receivers_[receiver] = now;
}

void GroupHistory::Observe(const ClusterMap& map, const ServerLiveness& liveness) {
  const Duration now = liveness.now();
  // A removal is remembered beyond the next attempt, so that two bad choices do not take turns
  // while a good one waits.
  const Duration forget_before = now - 4 * FillPatience(map.settings);
  std::erase_if(failed_receivers_, [&](const auto& server) {
    return now - server.second > kTimeoutsAfterFailedMove * map.settings.failure_timeout;
  });
  for (uint32_t index = 0; index < records_.size(); ++index) {
    GroupRecord& record = records_[index];
    std::erase_if(record.removed,
                  [&](const auto& server) { return server.second < forget_before; });
    if (record.fill_given_up_at < forget_before) record.fill_given_up_at.reset();

    if (!NeedsLossAccepted(map, liveness, GroupId{index})) {
      record.unavailable_since.reset();
    } else if (!record.unavailable_since) {
      record.unavailable_since = now;
    }

    if (map.groups[index].move) {
      uint64_t progress = 0;
      for (const auto* fill : liveness.FillsOfMove(map, GroupId{index}))
        progress += ProgressOf(fill);
      const bool copying = !map.groups[index].move->handing_over;
      if (copying && progress > record.move.furthest) record.move = {progress, now};
    }

    for (uint32_t row = 0; row < record.fills.size(); ++row) {
      const BackupRole& backup = map.groups[index].backups[row];
      if (!IsFilling(backup)) continue;
      const uint64_t progress = FillProgress(map, liveness, GroupId{index}, ParityRow{row});
      if (progress > record.fills[row].furthest) record.fills[row] = {progress, now};
      if (map.groups[index].stopped) record.fills[row].advanced_at = now;
    }
  }
}

}  // namespace thermos
