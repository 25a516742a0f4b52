// Keeps the copy of one shard of a source up to date.
#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <string>
#include <thread>

#include "absl/status/status.h"
#include "client/kvctl/transfer/follow/copy_state.h"
#include "client/kvctl/transfer/follow/replica_link.h"
#include "client/kvctl/transfer/follow/skipped_keys.h"
#include "client/kvctl/transfer/loading/cluster_shape.h"

namespace thermos::kvctl {

// What the followers of all shards share.
struct FollowContext {
  Client& client;
  const RedisSource& source;
  const CopyState& state;
  const ClusterShape cluster;
  const Omissions::Policy policy;
  // It is set once every shard has passed its check, so that a refusal comes before any write.
  std::atomic<bool> may_load = false;
  std::atomic<bool> has_written = false;
};

// It runs on a thread of its own, and tries again after every failure that may pass. The public
// methods are for one other thread.
class ShardFollower {
 public:
  enum class Phase { kConnecting, kChecked, kLoading, kFollowing };

  struct Progress {
    Phase phase = Phase::kConnecting;
    Position position;  // Not loaded while the copy of the shard is incomplete.
    int64_t received_offset = 0;
    uint64_t writes = 0;
    absl::Status failure;  // Once it has given up.
  };

  ShardFollower(FollowContext& context, Shard shard);
  ~ShardFollower() { Stop(); }

  const SlotSet& slots() const { return slots_; }
  std::string address() const;
  Progress progress() const;

  // Another server has taken the shard over.
  void Redirect(const std::string& address);
  void RequestStop();
  void Stop();

 private:
  void Run();
  // Follows the source over one connection, and returns why that ended. It never returns OK.
  absl::Status RunSession();
  absl::StatusOr<Position> ReadPosition();
  absl::StatusOr<Position> TakeSnapshot(ReplicaLink& link);
  // Gives the database that is selected at the end.
  absl::StatusOr<uint64_t> CheckSnapshot(InputFile& snapshot);
  absl::Status LoadSnapshot(InputFile& snapshot);
  absl::Status ApplyWrites(ReplicaLink& link, const Position& from);
  absl::Status Invalidate();

  void SetPhase(Phase phase);
  // Prints `note`, unless it is the same as the last.
  void ReportTrouble(const std::string& note);
  // Sleeps for `time`. Returns false if the follower must stop.
  bool Pause(Duration time) const;

  FollowContext& context_;
  const SlotSet slots_;
  PositionKey position_key_;
  Omissions omissions_;
  SkippedKeys skipped_;
  bool is_first_session_ = true;
  std::string last_trouble_;
  std::atomic<bool> must_stop_ = false;
  std::atomic<bool> must_disconnect_ = false;

  mutable std::mutex mutex_;  // Guards the next two.
  std::string address_;
  Progress progress_;
  std::thread thread_;
};

}  // namespace thermos::kvctl
