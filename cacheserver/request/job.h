// A client's batch or pipeline, in the form in which a cacheserver runs it.
#pragma once

#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "cacheserver/request/buffer.h"
#include "cacheserver/request/key_list.h"
#include "cacheserver/request/waiter.h"
#include "common/base/byte_buffer.h"
#include "common/base/clock.h"
#include "common/kv/access.h"
#include "common/map/cluster_map.h"

namespace thermos {

// One atomic operation on the partition that holds `slot`.
struct Step {
  enum class Outcome : uint8_t { kPending, kRefused, kRead, kWrote, kWroteAndWaits };

  bool is_buffered() const { return HasAny(access, Access::kBuffered); }

  KeyList keys;      // All that it names.
  size_t bytes = 0;  // Of the keys and values that it brings to store, unless it is buffered.
  Slot slot{};
  Access access = Access::kNone;

  // For the job's own use.
  bool is_compound = false;
  const void* request = nullptr;
  uint32_t number = 0;

  // The runner sets these. The reply lies in the job's buffer. If the step is left pending for lack
  // of room for its reply, `reply_bytes` is about what it needs.
  Outcome outcome = Outcome::kPending;
  uint32_t reply_begin = 0;
  uint32_t reply_bytes = 0;
  bool is_out_of_reach = false;         // It is pending because it must run across partitions.
  std::chrono::nanoseconds ran_for{0};  // The loop's time that it has taken, without waits.
};

struct Failure {
  enum class Kind {
    kMoved,           // Another server is the primary.
    kTryAgain,        // It waited as long as it may.
    kClusterDown,     // There is no map yet, or the group is stopped.
    kOutOfMemory,     // The primary or a backup is short of memory, or of room for pins.
    kDiskFailure,     // The primary's disk is full or failing.
    kDamaged,         // A value cannot be read.
    kOutcomeUnknown,  // An unconfirmed write. No other kind has changed anything.
  };

  Kind kind = Kind::kTryAgain;
  std::string_view message;  // Static text.
  // For kMoved. The views are valid during the call to Job::Fail.
  std::string_view address;
  std::string_view resp_address;
  uint64_t map_version = 0;
};

inline constexpr Failure kNotJoined{Failure::Kind::kClusterDown,
                                    "this server has not joined a cluster yet; see kvctl status"};

// The longest that a round of any job waits in a server.
inline constexpr Duration kMaxPatience = std::chrono::seconds(10);

// The steps of one loop run in order, and one that must wait holds up those after it. So the steps
// on one slot take effect in order. A job whose replies lack room runs in several rounds.
//
// A job belongs to the loop that submits it. Until Finish, nothing there may change it or what its
// steps view. The methods that are marked are called on the loops that own the steps, several at
// once.
class Job {
 public:
  // The slots on which a step has been refused that its client will send again, with the reasons.
  using RefusedSlots = std::map<Slot, std::string_view>;

  struct Terms {
    Duration patience = kMaxPatience;
    // Where the replies are appended, and about how many bytes they may add in this round.
    ByteBuffer* replies = nullptr;
    size_t reply_room = SIZE_MAX;
    // No step needs more room than this.
    size_t max_reply_bytes = SIZE_MAX;
    // What a step's buffer may hold.
    size_t max_write_bytes = SIZE_MAX;
    // If set, a step that needs a key still being decoded fails at once. So do all later steps on
    // its slot, which would otherwise overtake it.
    RefusedSlots* refused_slots = nullptr;
    // Whether its client sends it again unasked if the answer is late: see common/base/resend.h.
    bool client_resends = false;
    bool wants_on_ran = false;
  };

  virtual ~Job() = default;

  // The steps of this round: the first unbroken run of pending steps. Later ones wait, so that
  // replies cannot pile up behind a step that has yet to run.
  std::span<Step> round() { return std::span(steps_).subspan(first_, end_ - first_); }

  // On the step's loop. Runs it and appends its reply. Called at most once for each.
  virtual void Run(const Step& step, PartitionKeyspace& keyspace, ByteBuffer& reply) = 0;
  // Called instead of Run for a step that is buffered. It works like Program::Run.
  virtual size_t RunBuffered(const Step& /*step*/, Buffer& /*buffer*/, ByteBuffer& /*reply*/,
                             size_t /*room*/) {
    std::abort();
  }
  // On the step's loop. Appends this failure as its reply, instead of Run or at any time after it.
  virtual void Fail(const Step& step, const Failure& failure, ByteBuffer& reply) = 0;
  // On any loop. Whether nobody waits for the answer any more. May cost a system call.
  virtual bool ClientHasGone() const { return false; }

  // Called if `wants_on_ran` is set, when the whole round has run and some replies must wait.
  virtual void OnRan() {}
  // Called when the round's replies may leave, perhaps before Submit returns. The runner does not
  // touch the job afterwards.
  virtual void Finish() = 0;

  Terms terms;
  // These are set as steps run. The second says that sending the job again would do harm.
  std::atomic<bool> has_written = false;
  std::atomic<bool> must_not_be_resent = false;
  // A step has been refused with all after it, so no later round may run either.
  std::atomic<bool> has_given_up = false;

 protected:
  // Moves on to the next round. False if no step is pending.
  bool PlanRound() {
    const auto is_pending = [this](size_t i) {
      return steps_[i].outcome == Step::Outcome::kPending;
    };
    if (end_ == 0) return (end_ = steps_.size()) > 0;
    while (first_ < steps_.size() && !is_pending(first_)) ++first_;
    for (end_ = first_; end_ < steps_.size() && is_pending(end_);) ++end_;
    return first_ < end_;
  }
  void ClearSteps() {
    ClearForReuse(steps_);
    first_ = end_ = 0;
    has_written.store(false, std::memory_order_relaxed);
    must_not_be_resent.store(false, std::memory_order_relaxed);
    has_given_up.store(false, std::memory_order_relaxed);
  }

  std::vector<Step> steps_;

 private:
  size_t first_ = 0;
  size_t end_ = 0;
};

// A setting's present value and the one that is wanted, as `kvctl config` writes them.
struct SettingChange {
  std::string from;
  std::string to;
};

class SpanningStep;
class SubscriptionTable;

// One loop of a node, as its jobs see it. Only that loop may call it.
class JobRunner {
 public:
  virtual const ServerInfo& self() const = 0;
  // Null until the cluster has formed.
  virtual const std::shared_ptr<const ClusterMap>& map() = 0;
  // Runs the job's round. Finish is always called, at the latest soon after its patience.
  virtual void Submit(Job& job) = 0;
  // The same for a step across partitions.
  virtual void Coordinate(SpanningStep& step) = 0;
  // These take effect in order, on the loop of the waiter's key.
  virtual void AddWaiter(std::shared_ptr<const Waiter> waiter) = 0;
  virtual void RemoveWaiter(std::shared_ptr<const Waiter> waiter) = 0;
  // The whole server's. Any thread may use it.
  virtual SubscriptionTable& subscriptions() = 0;
  // Has the next heartbeat ask the master to change this setting.
  virtual void AskForSetting(const std::string& name, SettingChange change) = 0;

 protected:
  ~JobRunner() = default;
};

}  // namespace thermos
