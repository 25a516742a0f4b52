#include "cacheserver/disk/data_directory.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"

namespace thermos {
namespace {

constexpr char kStartEmpty[] = "If the cluster is serving, give this server an empty directory";

}  // namespace

absl::StatusOr<std::unique_ptr<DataDirectory>> DataDirectory::Open(Directory& directory,
                                                                   DiskOptions options) {
  absl::StatusOr<std::unique_ptr<Manifest>> manifest = Manifest::Open(directory, options.new_id);
  if (absl::IsDataLoss(manifest.status())) {
    return absl::DataLossError(absl::StrCat(manifest.status().message(), ". ", kStartEmpty));
  }
  if (!manifest.ok()) return manifest.status();
  auto opened = std::make_unique<DataDirectory>(*std::move(manifest), std::move(options));
  if (absl::Status status = opened->Load(); !status.ok()) return status;
  return opened;
}

DataDirectory::DataDirectory(std::unique_ptr<Manifest> manifest, DiskOptions options)
    : options_(std::move(options)),
      manifest_(std::move(manifest)),
      log_(*manifest_, options_.log_file_bytes, options_.zeros_ahead_bytes),
      checkpoints_(*manifest_) {}

absl::Status DataDirectory::Load() {
  for (const absl::Status& status : {checkpoints_.Load(), log_.Load()}) {
    if (status.ok()) continue;
    if (absl::IsFailedPrecondition(status)) return status;  // A newer format.
    if (!options_.salvage) {
      return absl::DataLossError(absl::StrCat(status.message(), ". ", kStartEmpty,
                                              "; if not, --salvage keeps what can be read"));
    }
    Warn(std::string(status.message()));
  }
  if (absl::Status status = log_.SyncLoaded(); !status.ok()) return status;
  if (log_.found_torn_end()) Warn("left out the torn last write of the disk log");
  return manifest_->RemoveUnlistedFiles();
}

std::set<Copy> DataDirectory::Copies() const {
  std::set<Copy> copies = log_.Copies();
  copies.merge(checkpoints_.Copies());
  return copies;
}

absl::Status DataDirectory::Join(const ClusterMap& map, ServerId self) {
  if (cluster() != ClusterId::kNone && cluster() != map.cluster_id) {
    return absl::FailedPreconditionError(absl::StrFormat(
        "--data_dir holds data of cluster %016x, not %016x", Raw(cluster()), Raw(map.cluster_id)));
  }
  // Such a master would begin epochs that have been, and it does not get better with later maps.
  for (const Copy& copy : Copies()) {
    if (Raw(copy.partition) < map.partition_count()) {
      const PrimaryRole& primary = map.primary(copy.partition);
      if (copy.epoch < primary.epoch || (copy.epoch == primary.epoch && primary.server != self)) {
        continue;
      }
    }
    newer_than_map_ = true;
  }
  if (newer_than_map_) {
    return absl::FailedPreconditionError(
        "--data_dir is newer than the master's map: give the master its latest state, and restart "
        "this server");
  }
  manifest_->JoinCluster(map.cluster_id, map.block_bytes);
  return absl::OkStatus();
}

}  // namespace thermos
