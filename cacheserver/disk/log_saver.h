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
// Seals and Retires change no key, and are left out. Save and Close have one caller at a time; the
// rest is thread-safe.
class LogSaver {
 public:
  LogSaver(Roles& roles, DataDirectory& disk) : roles_(roles), disk_(disk) {}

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
  void TrackPrimaries();
  absl::Status SaveCommitted();
  // Returns how far it has come.
  absl::StatusOr<LogPosition> Append(const Copy& copy, const CommitPoint& point);
  bool TakeLog(const Copy& copy, LogPosition from, LogPosition to);
  void Note(const absl::Status& status);

  Roles& roles_;
  DataDirectory& disk_;
  std::atomic<bool> congested_ = false;
  std::atomic<uint64_t> syncs_ = 0;
  std::atomic<Duration> since_save_{};
  Instant retry_at_{};
  uint64_t map_version_ = 0;
  std::vector<PartitionId> untracked_;  // Primaries by that map that have yet to take over.
  std::string entries_;
  std::string records_;

  mutable std::mutex mutex_;  // Save changes the first under it, and reads it without.
  std::map<Copy, std::shared_ptr<CommitPoint>> logs_;
  absl::Status failure_;
};

}  // namespace thermos
