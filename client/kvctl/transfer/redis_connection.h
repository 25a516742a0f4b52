// A connection to somebody's Redis.
#pragma once

#include <chrono>
#include <initializer_list>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "client/kvctl/transfer/redis_url.h"
#include "common/net/loop.h"
#include "common/resp/client.h"

namespace thermos::kvctl {

// Blocking and pipelined. A reply is valid until the next is read.
class RedisConnection {
 public:
  using Words = std::initializer_list<std::string_view>;

  // Logs in, if the URL asks for that; otherwise a failure to connect shows at the first read.
  // No wait lasts longer than `timeout`. A refused login is UNAUTHENTICATED.
  static absl::StatusOr<std::unique_ptr<RedisConnection>> Open(const RedisUrl& url,
                                                               std::chrono::milliseconds timeout);

  void Queue(Words request) { client_.Queue(request); }
  void QueueWords(resp::Args request) { client_.Queue(request); }
  // Sends what is queued, and reads one reply, which may be an error.
  absl::StatusOr<resp::ReplyReader> Read();
  // For a reply that was an error, or made no sense.
  absl::Status Failure(std::string_view what) const;

  // Like Read, but an error reply is a failure.
  absl::StatusOr<resp::ReplyReader> Expect();
  absl::StatusOr<resp::ReplyReader> Call(Words request) {
    Queue(request);
    return Expect();
  }

 private:
  RedisConnection(const RedisUrl& url, std::chrono::milliseconds timeout);

  const std::string address_;
  const std::chrono::milliseconds timeout_;
  net::Loop loop_;
  resp::Client client_;
  bool progressed_ = false;  // The socket has had an event since the wait began.
};

// The address of each slot's primary. Empty for a Redis that is not a cluster.
using Topology = std::vector<std::string>;

absl::StatusOr<Topology> ReadTopology(RedisConnection& redis, const std::string& own_host);

}  // namespace thermos::kvctl
