// A connection to a Redis server that kvctl copies from or measures.
#pragma once

#include <atomic>
#include <chrono>
#include <initializer_list>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "client/kvctl/transfer/redis/redis_url.h"
#include "common/net/loop.h"
#include "common/resp/client.h"

namespace thermos::kvctl {

// Blocking and pipelined. A reply is valid until the next is read.
class RedisConnection {
 public:
  using Words = std::initializer_list<std::string_view>;

  // Logs in, if the URL asks for that; otherwise a failure to connect shows at the first read.
  // No wait lasts longer than `timeout`, or long after `stop` is set. A refused login is
  // UNAUTHENTICATED.
  static absl::StatusOr<std::unique_ptr<RedisConnection>> Open(
      const RedisUrl& url, std::chrono::milliseconds timeout,
      const std::atomic<bool>* stop = nullptr);

  const std::string& address() const { return address_; }

  void Queue(Words request) { client_.Queue(request); }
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

  // The methods below read raw bytes, for replies of any size and for a replication stream. Read a
  // reply either wholly with these or wholly with Read.
  std::string_view unread() const { return raw_.view().substr(consumed_); }
  void Consume(size_t bytes) { consumed_ += bytes; }
  // Sends what is queued, and adds to the unread bytes. False if none come within `wait`.
  absl::StatusOr<bool> ReceiveWithin(Duration wait);
  absl::Status Receive();
  // Without its end, which is LF or CR LF.
  absl::StatusOr<std::string> ReadLine();
  absl::Status ReadBytes(uint64_t count, absl::FunctionRef<absl::Status(std::string_view)> take);

 private:
  RedisConnection(const RedisUrl& url, std::chrono::milliseconds timeout,
                  const std::atomic<bool>* stop);

  // False if the socket has had no event within `wait`.
  bool AwaitProgress(Duration wait);

  const std::string address_;
  const std::chrono::milliseconds timeout_;
  const std::atomic<bool>* const stop_;
  net::Loop loop_;
  resp::Client client_;
  bool progressed_ = false;  // The socket has had an event since the wait began.
  ByteBuffer raw_;
  size_t consumed_ = 0;  // How much of `raw_` has been consumed.
  bool has_ended_ = false;
};

// The fields of a section of INFO. Empty if the server refuses to tell.
using InfoFields = std::map<std::string, std::string>;
absl::StatusOr<InfoFields> ReadInfo(RedisConnection& redis, std::string_view section);
// Of a field such as keys=12,expires=0.
InfoFields SplitInfoField(const std::string& value);

// The address of each slot's primary. Empty for a Redis that is not a cluster.
using Topology = std::vector<std::string>;

absl::StatusOr<Topology> ReadTopology(RedisConnection& redis, const std::string& own_host);

}  // namespace thermos::kvctl
