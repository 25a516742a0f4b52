// The second stage of a recovery: the decode.
#pragma once

#include <deque>
#include <map>
#include <optional>
#include <vector>

#include "cacheserver/recovery/fetch_round.h"
#include "cacheserver/roles/roles.h"
#include "thermos/internal/control.pb.h"

namespace thermos {

// Rebuilds a new primary's cold extents, a round of blocks at a time, and hands each to the
// partition as soon as it is whole. A block that cannot be rebuilt yet is tried again in a later
// pass, with every parity there is.
//
// For its loop alone.
class Decoder {
 public:
  Decoder(Roles& roles, BulkMailbox& mailbox, PartitionId partition, Epoch epoch);

  bool done() const { return extents_.empty(); }
  bool started() const { return decoded_bytes_ > 0; }
  // When a block was last rebuilt.
  Instant advanced_at() const { return advanced_at_; }
  // Whether its last round rebuilt no block.
  bool is_stuck() const { return is_stuck_; }
  // Null between rounds.
  FetchRound* round() { return round_ ? &*round_ : nullptr; }

  // Ends the round under way, if all has come. Returns whether it did.
  bool FinishRound(const ClusterMap& map);
  // Does nothing while it is pausing between two passes.
  void StartRound(const ClusterMap& map);

  void Report(internal::DecodeReport& report) const;

 private:
  struct Task {
    FetchRound::Wanted block;
    bool retried = false;
    int failures = 0;  // In a row, with every source heard.
    bool met_damage = false;
  };
  struct Extent {
    size_t block_count = 0;
    size_t missing = 0;
    Blocks blocks;  // Allocated when the first is rebuilt.
  };

  std::vector<ServerId> BackupsToAsk(const Group& group, bool all) const;
  void Rebuild(size_t index, const Group& group);
  void OnFailure(Task task, size_t index, const Group& group);

  Roles& roles_;
  BulkMailbox& mailbox_;
  const PartitionId partition_;
  const Epoch epoch_;

  std::map<ExtentId, Extent> extents_;  // Not yet whole.
  std::deque<Task> this_pass_;
  std::deque<Task> next_pass_;
  Instant next_pass_at_{};
  Instant advanced_at_{};
  bool is_stuck_ = false;

  std::optional<FetchRound> round_;
  std::vector<Task> round_tasks_;
  bool round_has_all_parity_ = false;
  uint64_t round_number_ = 0;

  uint64_t total_bytes_ = 0;
  uint64_t decoded_bytes_ = 0;
  uint64_t damaged_bytes_ = 0;
};

}  // namespace thermos
