// One checkpoint of a partition that goes on serving.
#pragma once

#include <memory>
#include <optional>
#include <utility>

#include "cacheserver/disk/checkpoints.h"
#include "cacheserver/roles/roles.h"

namespace thermos {

// Copies the hot keys and then the cold extents by their ids, a slice at a time. A key that is not
// written meanwhile can only move on, into a newer extent, so it is met at least once. For any
// other key the log since the start has the last word.
class CheckpointRun {
 public:
  // The draft starts at a position that the log has had since the partition was decoded.
  CheckpointRun(ServerState& server, RoleAccess& roles, std::unique_ptr<CheckpointDraft> draft,
                std::shared_ptr<CommitPoint> commit_point)
      : server_(server),
        roles_(roles),
        draft_(std::move(draft)),
        commit_point_(std::move(commit_point)) {}

  CheckpointDraft& draft() const { return *draft_; }

  // Copies one slice, in a visit to the partition's loop.
  absl::Status Advance();
  bool copied() const { return log_end_.has_value(); }

  // The log that it needs is on the disk, and so also on every possible successor.
  bool complete() const { return copied() && commit_point_->saved >= *log_end_; }
  bool abandoned() const { return commit_point_->abandoned && !complete(); }

 private:
  // Returns the end of the log, if this slice is the last.
  std::optional<LogPosition> TakeExtents(Primary& primary, EntryWriter& slice);
  // A visit costs two thread switches, so it takes more than a fill does in one step.
  size_t slice_bytes() const { return 4 * server_.resources.slice_bytes(); }
  absl::Status WriteExtents(std::string_view records);

  ServerState& server_;
  RoleAccess& roles_;
  const std::unique_ptr<CheckpointDraft> draft_;
  const std::shared_ptr<CommitPoint> commit_point_;

  std::optional<uint32_t> hot_position_ = 0;
  ExtentId copied_extent_{};
  std::optional<LogPosition> log_end_;
};

}  // namespace thermos
