#include "master/repair/fills.h"

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "master/membership/membership.h"
#include "master/placement/ring.h"
#include "master/placement/roles.h"
#include "master/repair/memory_survey.h"

namespace thermos {
namespace {

using internal::FillReport;

uint32_t CountReports(const ClusterMap& map, const ServerLiveness& liveness, GroupId group,
                      ParityRow row, FillReport::State state) {
  uint32_t count = 0;
  for (uint32_t member = 0; member < map.data_shards(); ++member) {
    const FillReport* report =
        liveness.FillOf(map, map.PartitionAt(group, MemberIndex{member}), row);
    if (report != nullptr && report->state() == state) ++count;
  }
  return count;
}

// Ordered by urgency.
struct Vacancy {
  std::optional<Duration> given_up_at;  // Groups whose fill was given up lately go last.
  size_t backups = 0;  // The backups that the group has or is about to have, without this one.
  GroupId group{};
  uint32_t row = 0;

  auto operator<=>(const Vacancy&) const = default;
};

std::vector<Vacancy> FindVacancies(const ClusterMap& next, const ClusterMap& stored,
                                   const ServerLiveness& liveness, const GroupHistory& history) {
  const auto recent = [&](ServerId server) { return liveness.IsRecent(server); };
  const std::vector<ServerId> staying = StayingServers(next, liveness);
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

// The fills under way at each server, and the room that they leave it.
class FillLoad {
 public:
  // The fills of a stopped group are not under way, and cannot be given up either.
  FillLoad(const ClusterMap& map, MemoryFigures memory)
      : members_(map.data_shards()), memory_(std::move(memory)) {
    for (GroupId id{0}; Raw(id) < map.groups.size(); id = Next(id)) {
      if (map.group(id).stopped) continue;
      for (const BackupRole& backup : map.group(id).backups) {
        if (IsFilling(backup)) Add(backup.server, id);
      }
    }
  }

  void Add(ServerId server, GroupId group) {
    ++fills_[server];
    uint64_t& room = memory_.room_bytes[server];
    room -= std::min(room, BytesOfBackup(group));
  }

  bool IsBusy(ServerId server) { return fills_[server] >= kMaxFillsPerServer; }
  bool HasRoom(ServerId server, GroupId group) {
    return memory_.room_bytes[server] >= BytesOfBackup(group);
  }

 private:
  uint64_t BytesOfBackup(GroupId group) const {
    return memory_.BytesOfRole(members_, Raw(group), members_);
  }

  const uint32_t members_;
  MemoryFigures memory_;
  absl::flat_hash_map<ServerId, uint32_t> fills_;
};

}  // namespace

void AdvanceFills(ClusterMap& next, const ServerLiveness& liveness, const GroupHistory& history) {
  const Duration stuck_before = liveness.now() - GroupHistory::FillPatience(next.settings);
  for (uint32_t index = 0; index < next.groups.size(); ++index) {
    Group& group = next.groups[index];
    if (group.stopped) continue;
    for (uint32_t row = 0; row < group.backups.size(); ++row) {
      BackupRole& backup = group.backups[row];
      if (!IsFilling(backup)) continue;
      const auto count = [&](FillReport::State state) {
        return CountReports(next, liveness, GroupId{index}, ParityRow{row}, state);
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

void StartFills(ClusterMap& next, const ClusterMap& stored, const ServerLiveness& liveness,
                const GroupHistory& history) {
  const std::vector<Vacancy> vacancies = FindVacancies(next, stored, liveness, history);
  if (vacancies.empty()) return;
  Ring ring(next);
  FillLoad fill_load(next, SurveyMemory(next, liveness, history));
  for (const Vacancy& vacancy : vacancies) {
    Group& group = next.groups[Raw(vacancy.group)];
    const auto pick = [&](ServerFilter eligible) {
      return ring.Pick(vacancy.group, group, next.data_shards() + vacancy.row, eligible);
    };
    const auto possible = [&](ServerId server) {
      return liveness.IsRecent(server) && !IsDeparting(next, liveness.Find(server)->info);
    };
    const auto promising = [&](ServerId server) {
      return possible(server) && !liveness.Find(server)->usage.short_of_memory() &&
             !history[vacancy.group].removed.contains(server);
    };
    std::optional<ServerId> holder = pick(promising);
    if (!holder) holder = pick(possible);
    if (!holder) continue;
    const auto roomy = [&](ServerId server) {
      return promising(server) && fill_load.HasRoom(server, vacancy.group);
    };
    // The estimate of a role's memory is generous, so the role may fit on a server that seems to
    // lack room. If that server is less crowded than one with room, it gets one try.
    const std::optional<ServerId> other = roomy(*holder) ? holder : pick(roomy);
    if (other && (vacancy.given_up_at ||
                  ring.CrowdingOn(*other, group) <= ring.CrowdingOn(*holder, group))) {
      holder = other;
    }
    // The fill waits for a busy server. Choosing another would undo the ring's balance.
    if (fill_load.IsBusy(*holder)) continue;
    group.backups[vacancy.row] = {.server = *holder, .fill = FillId{next.version}};
    fill_load.Add(*holder, vacancy.group);
    ring.AddRole(*holder);
  }
}

}  // namespace thermos
