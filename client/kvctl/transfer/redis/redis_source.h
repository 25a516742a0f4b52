// The Redis or Redis Cluster that --from names.
#pragma once

#include <bitset>
#include <chrono>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/kvctl/cli/command_line.h"
#include "client/kvctl/transfer/loading/database_choice.h"
#include "client/kvctl/transfer/redis/redis_connection.h"
#include "common/map/slot.h"

namespace thermos::kvctl {

using SlotSet = std::bitset<kSlotCount>;

// A server that takes writes, with its keys. One that is in no cluster has all slots.
struct Shard {
  bool operator==(const Shard&) const = default;

  std::string address;
  SlotSet slots;
};

// In the order of their first slots. An empty topology gives the one server at `address`.
std::vector<Shard> ShardsOf(const Topology& topology, const std::string& address);

struct RedisSource {
  // Reads the flags, without any connection.
  static absl::StatusOr<RedisSource> Of(const ParsedCommand& command);

  // Finds the login that works, and the shards. Call it before Connect.
  absl::Status Discover();
  absl::StatusOr<std::unique_ptr<RedisConnection>> Connect(
      const std::string& address, const std::atomic<bool>* stop = nullptr) const;

  RedisUrl url;
  DatabaseChoice choice;
  std::chrono::milliseconds timeout{};
  bool is_cluster = false;
  std::vector<Shard> shards;
};

}  // namespace thermos::kvctl
