// Takes the primaries' logs to the disk.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "cacheserver/disk/data_directory.h"
#include "cacheserver/roles/roles.h"
#include "thermos/internal/control.pb.h"

namespace thermos {

// Saves only what every backup has, so a disk never holds a write that a successor lacks (R16).
// Seals and Retires change no key, and are left out. A delta becomes a Put. Save and Close have one
// caller at a time; the rest is thread-safe.
class LogSaver {
 public:
  LogSaver(ServerState& server, RoleAccess& roles, DataDirectory& disk)
      : server_(server), roles_(roles), disk_(disk) {}

  // Writes all that is committed, with one sync. Returns whether there was any.
  bool Save();
  // Notices that Save hangs. `elapsed` is the time for which the process has run since the last.
  void Tick(Duration elapsed);
  // For the end of the process.
  absl::Status Close();

  // Whether more of the copy may yet be written.
  bool IsSaving(const Copy& copy) const;
  // While the checkpoints are far behind, writers wait.
  void SetCongested(bool congested) { congested_ = congested; }

  void Report(internal::DiskReport& report) const;

 private:
  // The part of a log that this round saves.
  struct Range {
    Copy copy;
    LogPosition taken = 0;  // It has been copied out up to here.
    LogPosition end = 0;
  };
  // So many bytes of `entries_`, which start at `position`.
  struct Piece {
    Copy copy;
    LogPosition position = 0;
    size_t bytes = 0;
  };

  void TrackPrimaries();
  absl::Status SaveCommitted();
  // For the logs of one loop. A range that cannot be had ends where it was left.
  absl::Status Append(size_t loop, std::vector<Range>& ranges);
  void TakeLog(const Roles& roles, Range& range);
  void RecordOutcome(const absl::Status& status);

  ServerState& server_;
  RoleAccess& roles_;
  DataDirectory& disk_;
  std::atomic<bool> congested_ = false;
  std::atomic<uint64_t> syncs_ = 0;
  std::atomic<Duration> since_save_{};
  Instant retry_at_{};
  uint64_t map_version_ = 0;
  std::vector<PartitionId> untracked_;  // Primaries by that map that have yet to take over.
  std::vector<Piece> pieces_;
  std::string entries_;
  std::string records_;

  mutable std::mutex mutex_;  // Save changes `logs_` under it, and reads that without it.
  std::map<Copy, std::shared_ptr<CommitPoint>> logs_;
  absl::Status failure_;
};

}  // namespace thermos
