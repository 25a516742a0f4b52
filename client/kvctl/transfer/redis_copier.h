// Copies the keys of Redis servers.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/kvctl/collections/collection_reader.h"
#include "client/kvctl/transfer/record_writer.h"
#include "client/kvctl/transfer/redis_connection.h"
#include "client/kvctl/transfer/redis_source.h"

namespace thermos::kvctl {

// It counts what Thermos cannot hold, and goes on. Stop at the first failure.
class RedisCopier {
 public:
  // Without `target_database`, each key goes to the database of the number that it comes from.
  RedisCopier(RecordWriter& writer, std::optional<uint32_t> target_database);

  // Copies the database that `url` names, or else all, from a new connection to one server.
  absl::Status CopyServer(RedisConnection& redis, const RedisUrl& url);

  // To standard error.
  void ReportLeftBehind() const;

 private:
  // The number of keys, by database.
  using KeyCounts = std::map<uint64_t, uint64_t>;

  // One database of one server.
  struct Origin {
    RedisConnection& redis;
    RedisSource& source;
    uint32_t target_database = 0;
  };

  // Nothing if the server refuses to tell.
  absl::StatusOr<std::optional<KeyCounts>> CountKeys(RedisConnection& redis);
  absl::Status CopyDatabase(const Origin& origin, const std::string& label, uint64_t total);
  absl::Status CopyPage(const Origin& origin, std::vector<std::string> keys);
  absl::Status CopyStrings(const Origin& origin, std::span<std::string> keys);
  // Counts the key as left behind if it does not fit.
  bool Fits(const std::string& key, size_t value_bytes);

  RecordWriter& writer_;
  const std::optional<uint32_t> target_database_;
  CollectionReader reader_;
  std::map<std::string, uint64_t> left_behind_;  // By reason.
  uint64_t hashes_with_expiring_fields_ = 0;
  bool refuses_info_ = false;
  bool refuses_select_ = false;
};

}  // namespace thermos::kvctl
