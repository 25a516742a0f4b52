// Keeps the disk log short, and the data directory free of what is outdated.
#pragma once

#include <list>
#include <mutex>
#include <optional>

#include "cacheserver/disk/checkpoint_run.h"
#include "cacheserver/disk/log_saver.h"

namespace thermos {

// Checkpoints one partition at a time: first those that have none, and then the one that keeps the
// most log alive. Report is thread-safe, and the rest is for one thread.
class Checkpointer {
 public:
  Checkpointer(ServerState& server, RoleAccess& roles, DataDirectory& disk, LogSaver& saver)
      : server_(server), roles_(roles), disk_(disk), saver_(saver) {}

  // Returns true if there is more to do at once.
  bool Work(const View& view);

  // Whether a checkpoint or more log may yet be added to the copy.
  bool MayChange(const Copy& copy) const {
    return saver_.IsSaving(copy) || FindRun(copy.partition) != nullptr;
  }

  void Report(internal::DiskReport& report) const;

 private:
  absl::Status ListComplete();
  void ListSyncedLog(Instant now);
  absl::Status RemoveOutdated(const ClusterMap& map);
  LogPosition NeededAfter(const Copy& copy) const;
  void StartIfDue(const View& view);
  const CheckpointRun* FindRun(PartitionId partition) const;
  bool copying() const { return !runs_.empty() && !runs_.back().copied(); }
  void RecordOutcome(const absl::Status& status);
  void Publish(const View& view);

  ServerState& server_;
  RoleAccess& roles_;
  DataDirectory& disk_;
  LogSaver& saver_;

  std::list<CheckpointRun> runs_;  // Only the last can still be copying.
  Instant next_upkeep_at_{};
  Instant retry_at_{};
  std::optional<Instant> list_log_at_;
  absl::Status failure_;
  std::optional<PartitionId> last_failed_;  // Goes last, so that it holds up no other.
  uint64_t listed_ = 0;
  std::optional<uint64_t> checkpoint_bytes_;

  mutable std::mutex mutex_;
  internal::DiskReport report_;
};

}  // namespace thermos
