// The list of the files that count in a data directory.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <set>

#include "absl/functional/function_ref.h"
#include "cacheserver/disk/data_file.h"
#include "thermos/internal/disk.pb.h"

namespace thermos {

// A file is listed only when it is on the disk, and removed only when it is listed no more. So one
// that is missing is damage, and one that is not listed is left from a crash. Thread-safe.
class Manifest {
 public:
  // A directory without any data file gets a manifest, and `new_id`.
  static absl::StatusOr<std::unique_ptr<Manifest>> Open(Directory& directory, DiskId new_id);

  Manifest(Directory& directory, DiskId disk, internal::Manifest contents);

  Directory& directory() const { return directory_; }
  DiskId disk() const { return disk_; }
  // Never waits for the disk.
  std::shared_ptr<const internal::Manifest> contents() const;

  FileId IdOf(FileKind kind, uint64_t number) const { return {kind, disk_, number}; }
  FileId NewFile(FileKind kind) { return IdOf(kind, ++last_number_); }

  // Takes effect at once, and is stored with the next update, which precedes any data.
  void JoinCluster(ClusterId cluster, uint32_t block_bytes);

  // The files that `edit` lists must have been synced. After a failure the disk may have either
  // version, so the files of both must stay as they are until the same edit has succeeded.
  absl::Status Update(absl::FunctionRef<void(internal::Manifest&)> edit);

  // Only before any file is made.
  absl::Status RemoveUnlistedFiles();

 private:
  std::set<uint64_t> ListedNumbers() const;
  void Set(internal::Manifest contents);

  Directory& directory_;
  const DiskId disk_;
  std::atomic<uint64_t> last_number_ = 0;

  std::mutex update_mutex_;
  mutable std::mutex mutex_;
  std::shared_ptr<const internal::Manifest> contents_;
};

}  // namespace thermos
