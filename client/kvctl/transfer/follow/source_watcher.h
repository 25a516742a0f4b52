// Asks a source's servers which of them take writes, and how far their histories have come.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/kvctl/transfer/redis/redis_source.h"

namespace thermos::kvctl {

// Whether the node of a cluster has slots on their way in or out. False if it refuses to tell.
absl::StatusOr<bool> HasOpenMigration(RedisConnection& redis);

// It keeps a connection to each server, and waits only briefly for any. Not thread-safe.
class SourceWatcher {
 public:
  explicit SourceWatcher(RedisSource source);

  // Returns the source's present shards. A source that is not a cluster has one, which is
  // `current`. If that server has failed, it is a known replica that has been promoted and
  // continues the history `replication_id`.
  absl::StatusOr<std::vector<Shard>> FindShards(const std::string& current,
                                                const std::string& replication_id);

  // The offset at which the history `replication_id` ends now. If `address` is a replica, its
  // primary is asked too. Returns nothing if the server refuses to tell.
  absl::StatusOr<std::optional<int64_t>> EndOffset(const std::string& address,
                                                   const std::string& replication_id);

  // Fails unless every key is in one of `shards`, and stays there. Outside a cluster, it fails if a
  // replica has been promoted and takes writes beside the old primary.
  absl::Status CheckNothingMoves(const std::vector<Shard>& shards);

 private:
  absl::StatusOr<RedisConnection*> ConnectionTo(const std::string& address);
  // Reads INFO replication, and remembers the servers that it names.
  absl::StatusOr<InfoFields> ReadReplication(const std::string& address);
  absl::StatusOr<std::vector<Shard>> ReadShards(const std::string& address);
  std::string FindSuccessor(const std::string& current, const std::string& replication_id);
  absl::Status CheckNoReplicaIsPromoted(const std::string& address);
  void Note(const std::string& address);

  RedisSource source_;
  std::vector<std::string> known_;  // The first is the one that is asked for the shards.
  std::map<std::string, std::unique_ptr<RedisConnection>> connections_;
};

}  // namespace thermos::kvctl
