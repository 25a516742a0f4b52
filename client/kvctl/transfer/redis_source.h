#pragma once

#include "client/kvctl/collections/command_source.h"
#include "client/kvctl/transfer/redis_connection.h"

namespace thermos::kvctl {

// Reads from the database that a connection has selected. All groups go in one pipeline.
class RedisSource final : public CommandSource {
 public:
  // Finds out whether the user may have transactions, which one that may only read is refused.
  static absl::StatusOr<RedisSource> Open(RedisConnection& redis);

  absl::StatusOr<std::vector<v1::Reply>> Run(std::span<const CommandGroup> groups) override;

 private:
  RedisSource(RedisConnection& redis, bool has_transactions)
      : redis_(&redis), has_transactions_(has_transactions) {}

  RedisConnection* redis_;
  bool has_transactions_;
};

}  // namespace thermos::kvctl
