#include "master/status/disk_status.h"

#include <algorithm>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "master/repair/loss.h"
#include "master/repair/restores.h"
#include "master/text/wording.h"

namespace thermos {
namespace {

// The name under which the disk was last seen.
std::string OwnerOf(const ClusterMap& map, DiskId disk) {
  const auto found = std::ranges::find(map.servers, disk, &ServerInfo::disk);
  return found != map.servers.end() ? found->name : "a server that has since got another";
}

void AddRestoreProblems(const ClusterMap& map, const ServerLiveness& liveness,
                        v1::ClusterStatus& status) {
  std::set<std::string> awaited;
  std::vector<std::string> faults;
  size_t waiting = 0;
  for (const auto& [partition, chain] : map.chains) {
    const bool needs_disks = map.group(partition).stopped || map.primary(partition).restoring();
    if (!needs_disks || !IsLost(map, liveness, partition)) continue;
    const std::vector<DiskId> missing = MissingDisks(map, partition);
    waiting += missing.empty() ? 0 : 1;
    for (const DiskId disk : missing) awaited.insert(OwnerOf(map, disk));
    const internal::DecodeReport* const report = liveness.DecodeOf(map, partition);
    if (report == nullptr || report->fault().empty()) continue;
    faults.push_back(absl::StrCat("partition ", Raw(partition), " on ",
                                  map.FindServer(map.primary(partition).server)->name, ": ",
                                  report->fault()));
  }
  if (const std::vector<std::string> newer = NewerThanMap(liveness); !newer.empty()) {
    status.add_problems(absl::StrCat("the map is older than the --data_dir of ", ListNames(newer),
                                     ", so nothing is restored: give the master its latest state, "
                                     "and then restart the servers"));
  }
  if (waiting > 0) {
    status.add_problems(absl::StrCat("the newest copy of ", CountOf(waiting, "partition"),
                                     " is on the disks of ",
                                     ListNames({awaited.begin(), awaited.end()}),
                                     ": start them with the --data_dir that they had"));
  }
  if (!faults.empty()) {
    status.add_problems(absl::StrCat(CountOf(faults.size(), "partition"),
                                     " cannot be restored whole, such as ", faults.front(),
                                     ": mend the file and restart its server, or keep what can be "
                                     "read with `kvctl accept-loss`"));
  }
}

void AddFailures(const ServerLiveness& liveness, v1::ClusterStatus& status) {
  std::map<std::string, const internal::DiskReport*> disks;
  for (const auto& [id, record] : liveness.servers()) {
    if (record.info.alive) disks[record.info.name] = &record.disk;
  }
  for (const auto& [name, disk] : disks) {
    const bool refuses = !disk->log_failure().empty();
    if (!refuses && disk->checkpoint_failure().empty()) continue;
    status.add_problems(absl::StrCat(
        name, refuses ? " refuses writes (" : " writes no checkpoints, so its disk log grows (",
        refuses ? disk->log_failure() : disk->checkpoint_failure(),
        "): make room, or move its roles away with `kvctl drain ", name, "`"));
  }
}

}  // namespace

void AddDiskStatus(const ClusterMap& map, const ServerLiveness& liveness,
                   v1::ClusterStatus& status) {
  AddFailures(liveness, status);
  if (map.chains.empty()) return;
  AddRestoreProblems(map, liveness, status);

  bool on_disk = true;
  std::set<std::string> without_log;
  for (PartitionId id{0}; Raw(id) < map.partition_count(); id = Next(id)) {
    const PrimaryRole& primary = map.primary(id);
    const DiskChain* const chain = map.FindChain(id);
    on_disk = on_disk && IsWhollyOnDisks(map, id);
    if (chain == nullptr) {
      without_log.insert(map.FindServer(primary.server)->name);
    } else if (!chain->IsWholeFrom(primary.epoch) &&
               !NeedsLossAccepted(map, liveness, map.GroupOf(id))) {
      status.set_settled(false);
    }
  }
  status.set_on_disk(on_disk);
  if (!without_log.empty()) {
    status.add_problems(absl::StrCat("a power cut would lose the partitions of ",
                                     ListNames({without_log.begin(), without_log.end()}),
                                     ": restart each with --wal=async, in turn"));
  }
}

}  // namespace thermos
