// Applies a source's transactions to the cluster, each whole and exactly once.
#pragma once

#include <cstddef>
#include <deque>
#include <vector>

#include "absl/status/statusor.h"
#include "client/kvctl/transfer/follow/copy_state.h"
#include "client/kvctl/transfer/follow/skipped_keys.h"
#include "client/kvctl/transfer/follow/source_write.h"

namespace thermos::kvctl {

class TransactionApplier {
 public:
  // `position` is what `key` holds, perhaps with a newer id of the same history.
  TransactionApplier(PositionKey& key, Position position, SkippedKeys& skipped)
      : key_(key), position_(std::move(position)), skipped_(skipped) {}

  const Position& position() const { return position_; }

  // Tries to apply some of the first `transactions` as one transaction of the cluster, and removes
  // those that were applied. After ABORTED or UNKNOWN it may be called again.
  absl::Status ApplySome(std::deque<SourceTransaction>& transactions);

 private:
  struct Batch {
    std::vector<RedisCommand> commands;
    std::vector<SourceWrite*> origins;  // One for each command but SELECT.
    size_t transactions = 0;
    size_t bytes = 0;
  };

  absl::StatusOr<Batch> MakeBatch(std::deque<SourceTransaction>& transactions);
  // Finds out what a try with an unknown outcome has done.
  absl::Status Reconcile(std::deque<SourceTransaction>& transactions);
  absl::Status TakeFailure(const absl::Status& failure, const Batch& batch);

  PositionKey& key_;
  Position position_;
  SkippedKeys& skipped_;
  size_t max_transactions_ = SIZE_MAX;  // It halves after a failure, and doubles after a success.
  bool must_reconcile_ = false;
};

}  // namespace thermos::kvctl
