#include "master/repair/stalls.h"

#include <algorithm>
#include <set>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/map/settings_text.h"
#include "master/repair/failover.h"
#include "master/text/wording.h"

namespace thermos {
namespace {

// What the primaries of one group say of its backups.
class StallReports {
 public:
  StallReports(const Group& group, const ServerLiveness& liveness, Duration timeout,
               uint64_t changed_in)
      : group_(group), liveness_(liveness), timeout_(timeout), changed_in_(changed_in) {}

  // Waiting for a second time-out lets every other affected primary report first. A report from
  // before the group last changed is ignored, since it may be about a role that is gone.
  bool IsOverdue(ServerId primary, ServerId backup) const {
    return Stall(primary, backup) > 2 * timeout_ &&
           liveness_.Find(primary)->map_version >= changed_in_;
  }

  bool IsOverdue(ServerId backup) const {
    return std::ranges::any_of(group_.primaries, [&](const PrimaryRole& primary) {
      return IsOverdue(primary.server, backup);
    });
  }

  bool IsAtFault(ServerId primary) const {
    bool overdue = false;
    for (const BackupRole& backup : group_.backups) {
      if (!backup.complete || backup.server == primary) continue;
      // Such a backup holds its acknowledgements back, and could not take over either.
      const auto* record = liveness_.Find(backup.server);
      if (record != nullptr && record->usage.short_of_memory()) return false;
      for (const PrimaryRole& other : group_.primaries) {
        const bool is_held_up = Stall(other.server, backup.server) > timeout_;
        if (is_held_up != (other.server == primary)) return false;
      }
      overdue = overdue || IsOverdue(primary, backup.server);
    }
    return overdue;
  }

 private:
  Duration Stall(ServerId primary, ServerId backup) const {
    if (!liveness_.IsRecent(primary) || !liveness_.IsAlive(backup)) return Duration::zero();
    const auto& stalls = liveness_.Find(primary)->stalls;
    const auto found = stalls.find(backup);
    return found == stalls.end() ? Duration::zero() : found->second;
  }

  const Group& group_;
  const ServerLiveness& liveness_;
  Duration timeout_;
  uint64_t changed_in_;
};

// Removes at most one complete role. The primaries' later reports decide whether another must go.
void Resolve(Group& group, const StallReports& reports, Succession& succession) {
  const auto remove = [&](ServerId at_fault) {
    return succession.Remove(group, [at_fault](ServerId server) { return server == at_fault; });
  };
  for (const PrimaryRole& primary : group.primaries) {
    if (reports.IsAtFault(primary.server) && remove(primary.server)) return;
  }
  for (BackupRole& backup : group.backups) {
    if (!backup.complete && reports.IsOverdue(backup.server)) backup = {};
  }
  for (const BackupRole& backup : group.backups) {
    if (backup.complete && reports.IsOverdue(backup.server) && remove(backup.server)) return;
  }
}

}  // namespace

void ResolveStalls(ClusterMap& next, const ServerLiveness& liveness, const GroupHistory& history) {
  const auto has_no_stalls = [](const auto& entry) { return entry.second.stalls.empty(); };
  if (std::ranges::all_of(liveness.servers(), has_no_stalls)) return;
  Succession succession(next, liveness);
  for (uint32_t index = 0; index < next.groups.size(); ++index) {
    Group& group = next.groups[index];
    if (group.stopped) continue;
    const StallReports reports(group, liveness, next.settings.failure_timeout,
                               history[GroupId{index}].changed_in);
    Resolve(group, reports, succession);
  }
}

std::optional<std::string> DescribeSlowLinks(const ClusterMap& map,
                                             const ServerLiveness& liveness) {
  std::set<std::string> links;
  Duration longest{0};
  for (const auto& [id, record] : liveness.servers()) {
    for (const auto& [peer, round_trip] : record.slow_links) {
      if (!liveness.IsRecent(id) || !liveness.IsRecent(peer)) continue;
      const auto [one, other] = std::minmax(record.info.name, liveness.Find(peer)->info.name);
      links.insert(absl::StrCat(one, " to ", other));
      longest = std::max(longest, round_trip);
    }
  }
  if (links.empty()) return std::nullopt;
  return absl::StrCat("links are too slow for a lease of ",
                      FormatDuration(map.settings.peer_lease()), ", so requests wait (",
                      ListNames({links.begin(), links.end()}), "): a round trip takes up to ",
                      FormatDuration(longest),
                      "; raise lease to three times that with kvctl config set");
}

}  // namespace thermos
