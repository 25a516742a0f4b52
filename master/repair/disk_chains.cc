#include "master/repair/disk_chains.h"

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_cat.h"
#include "master/text/wording.h"

namespace thermos {
namespace {

// A chain grows only when one primary after another fails or moves before it has written a
// checkpoint.
constexpr size_t kMaxSpans = 32;

}  // namespace

absl::Status CheckDisk(const internal::DiskReport& disk, ClusterId cluster) {
  const ClusterId theirs{disk.cluster_id()};
  if (theirs == ClusterId::kNone || theirs == cluster) return absl::OkStatus();
  const std::string holds =
      absl::StrCat("this server's --data_dir holds data of ", ClusterName(theirs));
  if (cluster == ClusterId::kNone) {
    return absl::FailedPreconditionError(
        absl::StrCat(holds,
                     ", whose map the master lacks: start the master with the --data_dir or --etcd "
                     "that it had, or give this server an empty directory"));
  }
  return absl::FailedPreconditionError(
      absl::StrCat(holds, " and the master belongs to ", ClusterName(cluster),
                   ": correct --master, or give this server an empty directory"));
}

void ExtendChains(ClusterMap& next) {
  absl::flat_hash_map<ServerId, DiskId> disks;
  for (const ServerInfo& server : next.servers) disks[server.id] = server.disk;
  for (PartitionId id{0}; Raw(id) < next.partition_count(); id = Next(id)) {
    const PrimaryRole& primary = next.primary(id);
    const DiskId disk = disks[primary.server];
    if (disk == DiskId::kNone) {
      next.chains.erase(id);
      continue;
    }
    DiskChain& chain = next.chains[id];
    if (!chain.spans.empty() && chain.spans.back().disk == disk) continue;
    if (chain.spans.size() >= kMaxSpans && !primary.restoring()) chain.spans.clear();
    if (chain.spans.empty()) chain.whole = primary.epoch == Epoch::kFirst;
    chain.spans.push_back({disk, primary.epoch});
  }
}

void ShortenChains(ClusterMap& next, const ServerLiveness& liveness) {
  for (const auto& [server, record] : liveness.servers()) {
    for (const internal::DiskReport::Copy& copy : record.disk.checkpointed()) {
      const auto chain = next.chains.find(PartitionId{copy.partition()});
      if (chain == next.chains.end()) continue;
      const PrimaryRole& primary = next.primary(chain->first);
      if (primary.server != server || primary.epoch != Epoch{copy.epoch()}) continue;
      chain->second = {.whole = true, .spans = {{record.info.disk, primary.epoch}}};
    }
  }
}

}  // namespace thermos
