// A connection to somebody's Redis.
#pragma once

#include <chrono>
#include <initializer_list>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "client/kvctl/redis_url.h"
#include "common/resp/reply_reader.h"

namespace thermos::kvctl {

// Blocking and pipelined. A reply is valid until the next is read.
class RedisConnection {
 public:
  using Words = std::initializer_list<std::string_view>;

  // Connects, logs in and selects the database. No wait lasts longer than `timeout`. A refused
  // login is UNAUTHENTICATED.
  static absl::StatusOr<std::unique_ptr<RedisConnection>> Open(const RedisUrl& url,
                                                               std::chrono::milliseconds timeout);
  virtual ~RedisConnection() = default;

  virtual void Queue(Words request) = 0;
  // Sends what is queued, and reads one reply, which may be an error.
  virtual absl::StatusOr<resp::ReplyReader> Read() = 0;
  // For a reply that was an error, or made no sense.
  virtual absl::Status Failure(std::string_view what) const = 0;

  // Like Read, but an error reply is a failure.
  absl::StatusOr<resp::ReplyReader> Expect();
  absl::StatusOr<resp::ReplyReader> Call(Words request) {
    Queue(request);
    return Expect();
  }
};

// The address of each slot's primary. Empty for a Redis that is not a cluster.
using Topology = std::vector<std::string>;

absl::StatusOr<Topology> ReadTopology(RedisConnection& redis, const std::string& own_host);

}  // namespace thermos::kvctl
