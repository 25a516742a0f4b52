// One connection to a source, as its replica.
#pragma once

#include <atomic>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <thread>

#include "absl/status/statusor.h"
#include "client/kvctl/files/files.h"
#include "client/kvctl/transfer/follow/position.h"
#include "client/kvctl/transfer/redis/redis_connection.h"

namespace thermos::kvctl {

// The source drops a replica that is silent or leaves much unread. So the link has a thread that
// keeps acknowledging, and moves incoming writes to a temporary file, however slow the cluster is.
class ReplicaLink {
 public:
  // Asks for the history after `from`, and receives a snapshot if the source sends that instead. It
  // is FAILED_PRECONDITION if the source forbids replicas. The link ends soon after `stop` is set.
  static absl::StatusOr<std::unique_ptr<ReplicaLink>> Open(std::unique_ptr<RedisConnection> redis,
                                                           const Position& from, Duration timeout,
                                                           const std::atomic<bool>& stop);
  ~ReplicaLink();

  // Where the writes that it gives begin. After a snapshot, only the id and the offset are set.
  const Position& start() const { return start_; }
  // Empty if the source goes on from the position that it was asked for.
  std::optional<InputFile>& snapshot() { return snapshot_; }

  // Appends some of the writes, or nothing if none come within `wait`. Fails once the connection
  // has ended and all has been given.
  absl::Status Read(ByteBuffer& out, Duration wait);
  void Acknowledge(int64_t offset) { acknowledged_ = offset; }
  int64_t received_offset() const { return received_offset_; }

 private:
  ReplicaLink(std::unique_ptr<RedisConnection> redis, TemporaryFile backlog)
      : redis_(std::move(redis)), backlog_(std::move(backlog)) {}

  absl::Status Greet();
  absl::Status AskForHistory(const Position& from);
  absl::Status ReceiveSnapshot();
  absl::StatusOr<std::string> ReadLineAfterKeepalives();
  absl::Status ReceiveWrites(Duration timeout, const std::atomic<bool>& stop);

  const std::unique_ptr<RedisConnection> redis_;
  Position start_;
  std::optional<InputFile> snapshot_;
  std::atomic<int64_t> acknowledged_ = 0;
  std::atomic<int64_t> received_offset_ = 0;
  std::atomic<bool> is_closing_ = false;

  std::mutex mutex_;  // Guards the next three.
  TemporaryFile backlog_;
  uint64_t given_bytes_ = 0;  // How much of `backlog_` Read has returned.
  absl::Status end_;
  std::condition_variable changed_;
  std::thread thread_;
};

}  // namespace thermos::kvctl
