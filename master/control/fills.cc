#include "master/control/fills.h"

#include <algorithm>
#include <optional>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "master/control/membership.h"
#include "master/placement/ring.h"
#include "master/placement/roles.h"

namespace thermos {
namespace {

using internal::FillReport;

uint32_t CountReports(const ClusterMap& map, const Roster& roster, GroupId group, ParityRow row,
                      FillReport::State state) {
  uint32_t count = 0;
  for (uint32_t member = 0; member < map.data_shards(); ++member) {
    const FillReport* report = roster.FillOf(map, map.PartitionAt(group, MemberIndex{member}), row);
    if (report != nullptr && report->state() == state) ++count;
  }
  return count;
}

// Ordered by urgency.
struct Vacancy {
  std::optional<Duration> given_up_at;  // Those that have had their turn go last.
  size_t backups = 0;  // What the group has, or is about to have, without this one.
  GroupId group{};
  uint32_t row = 0;

  auto operator<=>(const Vacancy&) const = default;
};

std::vector<Vacancy> FindVacancies(const ClusterMap& next, const ClusterMap& stored,
                                   const Roster& roster, const GroupHistory& history) {
  const auto recent = [&](ServerId server) { return roster.IsRecent(server); };
  const std::vector<ServerId> staying = StayingServers(next, roster);
  std::vector<Vacancy> vacancies;
  for (uint32_t index = 0; index < next.groups.size(); ++index) {
    const Group& group = next.groups[index];
    size_t backups =
        group.backups.size() - std::ranges::count_if(group.backups, &BackupRole::vacant);
    if (!CanBeRefilled(group, staying)) continue;
    // A primary that is decoding fills nobody (R10), and neither does one that is silent.
    if (group != stored.groups[index] || group.stopped || group.loss_accepted ||
        IsDecoding(group) || !std::ranges::all_of(group.primaries, recent, &PrimaryRole::server)) {
      continue;
    }
    for (uint32_t row = 0; row < group.backups.size(); ++row) {
      if (!group.backups[row].vacant()) continue;
      vacancies.push_back(
          {history[GroupId{index}].fill_given_up_at, backups++, GroupId{index}, row});
    }
  }
  std::ranges::sort(vacancies);
  return vacancies;
}

// The fills of a stopped group are not under way, and cannot be given up either.
absl::flat_hash_map<ServerId, uint32_t> CountFillsUnderWay(const ClusterMap& map) {
  absl::flat_hash_map<ServerId, uint32_t> fills;
  for (const Group& group : map.groups) {
    for (const BackupRole& backup : group.backups) {
      if (!group.stopped && !backup.vacant() && !backup.complete) ++fills[backup.server];
    }
  }
  return fills;
}

}  // namespace

void AdvanceFills(ClusterMap& next, const Roster& roster, const GroupHistory& history) {
  const Duration stuck_before = roster.now() - GroupHistory::FillPatience(next.settings);
  for (uint32_t index = 0; index < next.groups.size(); ++index) {
    Group& group = next.groups[index];
    if (group.stopped) continue;
    for (uint32_t row = 0; row < group.backups.size(); ++row) {
      BackupRole& backup = group.backups[row];
      if (backup.vacant() || backup.complete) continue;
      const auto count = [&](FillReport::State state) {
        return CountReports(next, roster, GroupId{index}, ParityRow{row}, state);
      };
      if (count(FillReport::COMPLETE) == next.data_shards()) {
        backup.complete = true;
      } else if (history[GroupId{index}].fills[row].advanced_at < stuck_before) {
        backup = {};
      } else if (count(FillReport::FAILED) > 0) {
        backup.fill = FillId{next.version};
      }
    }
  }
}

void StartFills(ClusterMap& next, const ClusterMap& stored, const Roster& roster,
                const GroupHistory& history) {
  const std::vector<Vacancy> vacancies = FindVacancies(next, stored, roster, history);
  if (vacancies.empty()) return;
  Ring ring(next);
  absl::flat_hash_map<ServerId, uint32_t> under_way = CountFillsUnderWay(next);
  for (const Vacancy& vacancy : vacancies) {
    Group& group = next.groups[Raw(vacancy.group)];
    const auto pick = [&](ServerFilter eligible) {
      return ring.Pick(vacancy.group, group, next.data_shards() + vacancy.row, eligible);
    };
    const auto possible = [&](ServerId server) {
      return roster.IsRecent(server) && !IsDeparting(next, roster.Find(server)->info);
    };
    const auto promising = [&](ServerId server) {
      return possible(server) && !roster.Find(server)->usage.short_of_memory() &&
             !history[vacancy.group].removed.contains(server);
    };
    std::optional<ServerId> holder = pick(promising);
    if (!holder) holder = pick(possible);
    // A busy server is waited for, or the pace would undo the ring's balance.
    if (!holder || under_way[*holder] >= kMaxFillsPerServer) continue;
    group.backups[vacancy.row] = {.server = *holder, .fill = FillId{next.version}};
    ++under_way[*holder];
    ring.AddRole(*holder);
  }
}

}  // namespace thermos
