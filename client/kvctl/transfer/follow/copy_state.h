// The keys in which a follower keeps its own state. They are in the cluster, in the last of the
// databases that it copies into.
//
//   kvctl-following:SCOPE          a random number, which names the process that may write
//   kvctl-following:SCOPE:shards   the names of the next keys
//   kvctl-following:SCOPE:DIGEST   the Position of the shard whose slots have that digest
//
// Each transaction of a follower asserts the first key and its shard's position, and sets the new
// position. So no write is applied twice, whether by a repeat, by a request that arrives late, or
// by a second process.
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

  // Whether an earlier follower has left a copy, and in which state.
  absl::StatusOr<Found> Inspect() const;
  // Makes this process the copy's owner. From then on no other process can change a position.
  absl::Status Claim() const;
  // Appends commands that abort the transaction unless this process owns the copy.
  void AppendClaimCheck(std::vector<RedisCommand>& commands) const;
  // Records the source's shards, and deletes the positions of any others.
  absl::Status SetShards(const std::vector<Shard>& shards) const;
  // Ending a copy takes two calls. After MarkEnding it cannot be followed any further, and Remove
  // then deletes the last of these keys. MarkEnding fails with ALREADY_EXISTS if another process
  // owns the copy.
  absl::Status MarkEnding() const;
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
  // How many commands on keys Advance puts before those of its caller.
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
  // Stores `next` without any commands. It retries until the outcome is known.
  absl::Status Store(const Position& next);

 private:
  absl::Status Swap(const std::string& next, std::vector<RedisCommand> commands);

  const CopyState& state_;
  const std::string key_;
  std::string stored_;  // Empty if the key is absent.
};

}  // namespace thermos::kvctl
