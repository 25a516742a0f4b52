// Applies a source's steps to the cluster, each exactly once and whole.
#pragma once

#include <cstddef>
#include <deque>
#include <vector>

#include "absl/status/statusor.h"
#include "client/kvctl/transfer/follow/copy_state.h"
#include "client/kvctl/transfer/follow/skipped_keys.h"
#include "client/kvctl/transfer/follow/source_write.h"

namespace thermos::kvctl {

class StepApplier {
 public:
  // `position` is what `key` holds, perhaps with a newer id of the same history.
  StepApplier(PositionKey& key, Position position, SkippedKeys& skipped)
      : key_(key), position_(std::move(position)), skipped_(skipped) {}

  const Position& position() const { return position_; }

  // Tries one transaction with some of the first steps, and drops those that are then applied.
  // After ABORTED or UNKNOWN it may be called again.
  absl::Status ApplySome(std::deque<SourceStep>& steps);

 private:
  struct Batch {
    std::vector<RedisCommand> commands;
    std::vector<SourceWrite*> origins;  // One for each command but SELECT.
    size_t steps = 0;
    size_t bytes = 0;
  };

  absl::StatusOr<Batch> MakeBatch(std::deque<SourceStep>& steps);
  // Finds out what a try with an unknown outcome has done.
  absl::Status Reconcile(std::deque<SourceStep>& steps);
  absl::Status TakeFailure(const absl::Status& failure, const Batch& batch);

  PositionKey& key_;
  Position position_;
  SkippedKeys& skipped_;
  size_t max_steps_ = SIZE_MAX;  // It halves after a failure, and doubles after a success.
  bool must_reconcile_ = false;
};

}  // namespace thermos::kvctl
