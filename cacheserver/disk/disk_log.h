// The log of all of a server's primaries, in one series of files, so that one sync serves them all.
//
//   payload of a frame   partition:u32 epoch:u32 from:u64 to:u64 record...
//
// A file is given its size in advance, as a hole, and the manifest has that size before anything is
// written there. So a power cut never leaves a file shorter than the manifest says, and one that is
// shorter is damaged. A file is written by one run, and only until a write or a sync fails.
#pragma once

#include <map>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "cacheserver/disk/copy.h"
#include "cacheserver/disk/manifest.h"
#include "cacheserver/log/log_buffer.h"

namespace thermos {

// What a partition's log does to its keys between two positions: Put, Patch, DeleteHot and Hidden
// records. To apply it at any position from `from` to `to` brings the keys to `to`.
struct Changes {
  Copy copy;
  LogPosition from = 0;
  LogPosition to = 0;
  std::string_view records;

  static std::optional<Changes> Parse(std::string_view payload);
};

// Append, Sync and Close are for one thread, and the rest for one other.
class DiskLog {
 public:
  // Where some Changes lie.
  struct Place {
    uint64_t file = 0;
    uint64_t offset = 0;
    size_t bytes = 0;
    LogPosition to = 0;
  };

  // A new file begins when the last has `file_bytes`. Zeros are written `ahead_bytes` at a time.
  DiskLog(Manifest& manifest, uint64_t file_bytes, size_t ahead_bytes)
      : manifest_(manifest), file_bytes_(file_bytes), ahead_bytes_(ahead_bytes) {}

  // Reads every file, and changes none. Goes on after damage, and returns the first.
  absl::Status Load();
  bool found_torn_end() const { return found_torn_end_; }
  // Syncs what Load has read of the last file, which the last run may have left unsynced.
  absl::Status SyncLoaded();

  // If either fails, all that was appended since the last Sync must be appended again.
  absl::Status Append(const Changes& changes);
  absl::Status Sync();
  // Ends the last file, so that damage at its end is not taken for a tear. Call after a Sync.
  absl::Status Close();

  // Puts into the manifest how much of the last file is synced, so that damage to that part is not
  // taken for a tear.
  absl::Status ListSyncedBytes();
  bool has_unlisted_bytes() const;

  uint64_t file_bytes() const { return file_bytes_; }
  uint64_t bytes() const;
  std::set<Copy> Copies() const;
  // How much of the log a restore of `copy` from `position` keeps alive.
  uint64_t BytesSince(const Copy& copy, LogPosition position) const;

  // The synced changes of a copy that has ended, in order. `damage` is set if some may be missing.
  std::vector<Place> Locate(const Copy& copy, absl::Status& damage);
  absl::StatusOr<FrameReader> OpenFile(uint64_t number) const;

  // Removes the files in which no copy reaches beyond what `needed_after` gives for it. A damaged
  // file may hold anything, so it stays if `keep_damaged`.
  absl::Status Collect(absl::FunctionRef<LogPosition(const Copy&)> needed_after, bool keep_damaged);

 private:
  struct LogFile {
    uint64_t bytes = kFileHeaderBytes;  // Synced.
    bool sealed = true;
    std::map<Copy, LogPosition> ends;
    absl::Status damage;
  };

  // The number of the last file, if that is sound and not sealed.
  std::optional<uint64_t> UnsealedFile() const;
  uint64_t SyncedBytesOf(const internal::Manifest::LogFile& listed) const;
  absl::Status LoadFile(const internal::Manifest::LogFile& listed, LogFile& file);
  absl::Status MakeRoom();
  absl::Status Seal(const DataFile* successor);
  absl::Status Reserve(uint64_t bytes);
  absl::Status Flush();
  absl::Status WriteZerosAhead();
  absl::Status Fail(absl::Status status);

  Manifest& manifest_;
  const uint64_t file_bytes_;
  const size_t ahead_bytes_;

  // The writer's.
  std::optional<DataFile> last_;  // While it takes more.
  uint64_t reserved_ = 0;
  uint64_t synced_ = 0;
  uint64_t written_ = 0;
  uint64_t zeros_end_ = 0;
  std::string unwritten_;
  std::map<Copy, LogPosition> unsynced_ends_;
  std::optional<FileId> next_id_;
  std::optional<DataFile> next_;  // Made, and perhaps listed.

  std::map<Copy, std::vector<Place>> loaded_places_;
  bool found_torn_end_ = false;

  mutable std::mutex mutex_;
  std::map<uint64_t, LogFile> files_;
};

}  // namespace thermos
