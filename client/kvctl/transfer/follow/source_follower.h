// Follows all shards of a source, and knows how far behind the copy is.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "client/kvctl/transfer/follow/shard_follower.h"
#include "client/kvctl/transfer/follow/source_watcher.h"

namespace thermos::kvctl {

class SourceFollower {
 public:
  // For each shard, an offset in its history.
  using Offsets = std::vector<Position>;

  explicit SourceFollower(FollowContext& context) : context_(context), watcher_(context.source) {}
  ~SourceFollower() { Stop(); }

  // Call it several times a second. It starts a follower for each shard, and tracks failovers and
  // slots that move. It fails once a follower has given up.
  absl::Status Update();
  void Stop();

  // Whether every shard has a whole copy, however old.
  bool is_loaded() const;
  // How many writes have come, which changes before they are applied.
  uint64_t writes() const;

  // The offsets that the source's shards have now. It fails unless every shard is being followed.
  absl::StatusOr<Offsets> ReadSourceOffsets();
  // How many bytes of writes the copy must still apply to reach `offsets`. Returns nothing if the
  // copy is not loaded, or has switched to another history since.
  std::optional<uint64_t> BytesBefore(const Offsets& offsets) const;
  absl::Status CheckNothingMoves() { return watcher_.CheckNothingMoves(shards_); }

 private:
  void Assign(const std::vector<Shard>& shards);

  FollowContext& context_;
  SourceWatcher watcher_;
  std::vector<Shard> shards_ = context_.source.shards;
  // One for each shard. An entry is null until the shard's slots have stopped moving for a while.
  std::vector<std::unique_ptr<ShardFollower>> followers_{shards_.size()};
  uint64_t earlier_writes_ = 0;  // Of followers that have gone.
  bool are_shards_stored_ = false;
  Instant start_at_;
  Instant look_at_;
};

}  // namespace thermos::kvctl
