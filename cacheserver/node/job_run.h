// One job on its way through a server.
#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <set>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "cacheserver/replication/log_pacer.h"
#include "cacheserver/replication/memory_guard.h"
#include "cacheserver/replication/roles.h"
#include "cacheserver/request/job.h"

namespace thermos {

// What decides whether a step may run.
struct StepContext {
  Roles& roles;
  MemoryGuard& memory;
  LogPacer& pacer;
  const std::atomic<Instant>& master_lease_end;
};

// Runs a job's steps as they are admitted, and then holds its replies back until what they show
// can no longer be lost. Used by one thread at a time.
class JobRun {
 public:
  JobRun(const StepContext& context, std::shared_ptr<Job> job);

  // Goes as far as it can without waiting. True when every step has its final reply.
  bool Advance();

  Job& job() { return *job_; }

 private:
  // Why a step cannot run on this server as its primary.
  enum class Obstacle {
    kNone,
    kNotPrimary,
    kRecovering,
    kHandingOver,
    kBackups,
    kAwaitsMemory,
    kMemory,
    kPins,
    kSlowDisk,
    kFailedDisk
  };
  enum class Effect : uint8_t { kRefused, kRead, kWrote, kWroteAndWaits };

  // How far a partition's log must be committed, and with WalMode::kSync saved, for all replies.
  struct Wait {
    std::shared_ptr<CommitPoint> commit_point;
    LogPosition position = 0;
  };
  // The same for one reply. It is looked at only if its wait fails.
  struct Held {
    uint32_t step = 0;
    uint32_t wait = 0;
    LogPosition position = 0;
  };

  void RunSteps();
  void Prefetch(std::span<const Step> steps);
  // These return false if the step must wait.
  bool Attempt(const Step& step);
  bool Reject(const Failure& failure);
  bool AwaitDeadline(const Step& step, const Failure& cause);
  bool AwaitMemory(const Step& step);
  bool AwaitOrRedirect(const Step& step, PartitionId partition, Obstacle obstacle, bool skipped);

  Obstacle Admit(Primary& primary, const Step& step);
  Obstacle AdmitWrite(Primary& primary, const Step& step);
  bool HasKeys(Store& store, const Step& step) const;
  void RunOnPrimary(Primary& primary, const Step& step);
  void Hold(size_t step, const Primary& primary, LogPosition position);
  bool RunOnBackup(const View& view, PartitionId partition, const Step& step);
  void Refuse(const Step& step, const Failure& failure);
  void Fail(size_t step, const Failure& failure);
  void CheckLeasesHeld(size_t first_step);
  bool LeaseWasRenewed(const Step& step) const;
  void SendLog(bool in_one_go);
  bool ReleaseReplies();
  void FailUnlessSafe(const Held& held);
  void CountEnded();

  const StepContext& context_;
  std::shared_ptr<Job> job_;
  std::span<const Step> steps_;
  Instant began_ = Instant::max();
  Instant deadline_;
  Instant memory_wanted_at_ = Instant::max();  // When a step first had to wait for memory.

  // Of the present call to Advance.
  Instant now_;
  UnixMillis wall_now_ = 0;
  Instant lease_end_;  // The earliest that a step has relied on.

  absl::InlinedVector<Effect, 64> effects_;  // One for each step so far.
  std::vector<Wait> waits_;
  size_t waits_over_ = 0;  // So many of the first.
  std::vector<Held> held_;
  // By partition, modulo the size: where its wait probably is. A second one does no harm.
  std::array<uint8_t, 128> wait_hints_{};
  bool paced_ = false;  // The pacer counts it among those that wait.
  metrics::Tally<Traffic> tally_;
  std::set<Slot> skipped_slots_;
};

}  // namespace thermos
