// A cacheserver's files: the disk log and the checkpoints.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <string>

#include "cacheserver/disk/checkpoints.h"
#include "cacheserver/disk/disk_log.h"
#include "common/map/cluster_map.h"

namespace thermos {

struct DiskOptions {
  DiskId new_id{};       // For a blank directory.
  bool salvage = false;  // Opens in spite of damage, which a restore then reports.
  uint64_t log_file_bytes = 16 * kMiB;
  size_t zeros_ahead_bytes = 256 * kKiB;
  std::function<void(const std::string&)> warn = [](const std::string&) {};
};

// Each part says which threads may use it.
class DataDirectory {
 public:
  // Checks every file, but of the cold blocks only that they are there: their checksums are checked
  // when they are read. If it fails, the files are as they were.
  static absl::StatusOr<std::unique_ptr<DataDirectory>> Open(Directory& directory,
                                                             DiskOptions options);

  DataDirectory(std::unique_ptr<Manifest> manifest, DiskOptions options);

  DiskId id() const { return manifest_->disk(); }
  ClusterId cluster() const { return ClusterId{manifest_->contents()->cluster_id()}; }
  void Warn(const std::string& line) const { options_.warn(line); }

  // Takes the server's first map, unless that is of another cluster or older than the files.
  absl::Status Join(const ClusterMap& map, ServerId self);
  // Join has met such a map. For any thread.
  bool newer_than_map() const { return newer_than_map_; }

  Manifest& manifest() { return *manifest_; }
  DiskLog& log() { return log_; }
  Checkpoints& checkpoints() { return checkpoints_; }

  // Those of which anything is left, outdated or not.
  std::set<Copy> Copies() const;

 private:
  absl::Status Load();

  const DiskOptions options_;
  const std::unique_ptr<Manifest> manifest_;
  DiskLog log_;
  Checkpoints checkpoints_;
  std::atomic<bool> newer_than_map_ = false;
};

}  // namespace thermos
