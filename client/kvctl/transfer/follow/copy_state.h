// What a follower keeps in the cluster beside the copy, in the last of the databases that it fills.
//
//   kvctl-following:SCOPE          a random number, which names the process that may write
//   kvctl-following:SCOPE:shards   the names of the next keys
//   kvctl-following:SCOPE:DIGEST   the Position of the shard whose slots have that digest
//
// Each transaction of a follower asserts the first and its shard's, and sets its shard's. So no
// write is applied twice, whether by a repeat, by a request that comes late, or by a second
// process.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/kvctl/transfer/follow/position.h"
#include "client/kvctl/transfer/redis/redis_source.h"
#include "thermos/client.h"

namespace thermos::kvctl {

// Thread-safe.
class CopyState {
 public:
  enum class Found { kNothing, kFollower, kUnfinishedEnd };

  CopyState(Client& client, const DatabaseChoice& choice);

  bool IsOwnKey(const std::string& key) const { return key.starts_with(owner_key_); }

  absl::StatusOr<Found> Look() const;
  // From then on no other process can change a position.
  absl::Status Claim() const;
  // Ends a transaction, which then has no effect unless this process has the claim.
  void AppendClaimCheck(std::vector<RedisCommand>& commands) const;
  // Drops the positions of all other shards.
  absl::Status SetShards(const std::vector<Shard>& shards) const;
  // The two halves of ending. After the first, the copy cannot be followed any further. It is
  // ALREADY_EXISTS if another process follows it.
  absl::Status BeginEnd() const;
  absl::Status Remove() const;

 private:
  friend class PositionKey;

  absl::Status TakenOver() const;
  std::string KeyOf(const SlotSet& slots) const;
  // For commands that may be repeated.
  absl::StatusOr<v1::ExecuteResponse> Run(const std::vector<RedisCommand>& commands) const;

  Client& client_;
  const DatabaseChoice choice_;
  const uint32_t database_;
  const std::string owner_key_;
  const std::string shards_key_;
  const std::string owner_;
};

// The position of one shard. Not thread-safe.
class PositionKey {
 public:
  // The commands on keys that Advance puts before those of its caller.
  static constexpr size_t kLeadingCommands = 2;

  PositionKey(const CopyState& state, const SlotSet& slots)
      : state_(state), key_(state.KeyOf(slots)) {}

  uint32_t database() const { return state_.database_; }

  // ALREADY_EXISTS if the copy is no longer this process's.
  absl::StatusOr<Position> Read();
  // Whether the last Read found that a snapshot was being loaded.
  bool is_loading() const { return !stored_.empty() && !Position::Decode(stored_).is_loaded(); }

  // Runs `commands` and stores `next`, all or none, if the position is as last read or stored. They
  // start in `database()`, and may SELECT. It tries once. After a failure, call Read.
  absl::Status Advance(const Position& next, std::vector<RedisCommand> commands);
  // It tries until the outcome is known.
  absl::Status Store(const Position& next);

 private:
  absl::Status Swap(const std::string& next, std::vector<RedisCommand> commands);

  const CopyState& state_;
  const std::string key_;
  std::string stored_;  // Empty if the key is absent.
};

}  // namespace thermos::kvctl
