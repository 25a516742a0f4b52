// One job on its way through a server.
#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "cacheserver/memory/memory_guard.h"
#include "cacheserver/replication/log_pacer.h"
#include "cacheserver/request/job.h"
#include "cacheserver/roles/roles.h"

namespace thermos {

// What decides whether a step may run.
struct StepContext {
  Roles& roles;
  MemoryGuard& memory;
  LogPacer& pacer;
  const std::atomic<Instant>& master_lease_end;
  const std::atomic<bool>& stopping;
};

// Runs a job's steps as they are admitted, and then holds its replies back until what they show
// can no longer be lost. Used by one thread at a time.
class JobRun {
 public:
  JobRun(const StepContext& context, std::shared_ptr<Job> job);

  // Goes as far as it can without waiting. True when every step has its final reply.
  bool Advance();
  // Whether Advance would surely find the first held reply still unsafe. Far cheaper than that.
  bool IsHeldAt(Instant now) const;

  Job& job() { return *job_; }

 private:
  // Why a step cannot run on this server as its primary.
  enum class Obstacle {
    kNone,
    kNotPrimary,
    kBehindRefused,
    kRecovering,
    kHandingOver,
    kLeaseLapsed,
    kBackupSilent,
    kMasterSilent,
    kFullLog,
    kResendDue,
    kClientGone,
    kStopping,
    kAwaitsMemory,
    kAwaitsTurn,
    kMemory,
    kPins,
    kSlowDisk,
    kFailedDisk
  };
  enum class Effect : uint8_t { kRefused, kRead, kWrote, kWroteAndWaits };

  // How far a log must be committed, and with WalMode::kSync saved, for a step's reply to leave.
  struct Held {
    const CommitPoint* commit_point = nullptr;  // Null if the step's reply waits for nothing.
    LogPosition position = 0;
  };

  // A step that ran under a lease which was over by the time that its reply was ready (R6).
  struct Unleased {
    size_t step = 0;
    PartitionId partition{};
    Instant ran_at;
  };

  static constexpr size_t kUsualSteps = 64;

  void RunSteps();
  void Prefetch(std::span<const Step> steps);
  // These return false if the step must wait.
  bool Attempt(const Step& step);
  bool Reject(const Failure& failure);
  bool AwaitDeadline(const Step& step, const Failure& cause);
  bool AwaitRepair(const Step& step, const Failure& cause, Obstacle obstacle);
  bool AwaitMemory(const Step& step);
  bool AwaitTurn(const Step& step);
  bool AwaitOrRedirect(const Step& step, PartitionId partition, Obstacle obstacle);
  bool RefuseRest(const Failure& cause);

  Obstacle Admit(Primary& primary, const Step& step);
  Obstacle AdmitAfterWait();
  Obstacle AdmitWrite(Primary& primary, const Step& step);
  bool HasKeys(Store& store, const Step& step) const;
  void RunOnPrimary(Primary& primary, const Step& step);
  void Hold(size_t step, const Primary& primary, LogPosition position);
  bool RunOnBackup(const View& view, PartitionId partition, const Step& step);
  void Refuse(const Step& step, const Failure& failure);
  void Fail(size_t step, const Failure& failure);
  void NoteUnleased(size_t first_step);
  bool AwaitLeases();
  bool GivesUpOn(const CommitPoint& commit_point) const;
  bool IsOutOfTime() const { return now_ >= deadline_ || context_.stopping; }
  void SendLog(bool in_one_go);
  bool ReleaseReplies();
  void FailUnsafe(size_t step, bool committed);
  void CountEnded();

  const StepContext& context_;
  std::shared_ptr<Job> job_;
  std::span<const Step> steps_;
  const Instant began_;
  const Instant deadline_;
  Instant memory_wanted_at_ = Instant::max();  // When a step first had to wait for memory.
  const Failure* awaited_repair_ = nullptr;    // What has held the job up since a step last ran.
  Instant repair_awaited_since_;
  bool has_written_ = false;

  // Of the present call to Advance.
  Instant now_;
  UnixMillis wall_now_ = 0;
  Instant lease_end_;  // The earliest that a step has relied on.
  bool client_checked_ = false;

  absl::InlinedVector<Effect, kUsualSteps> effects_;  // One for each step so far.
  absl::InlinedVector<Held, kUsualSteps> held_;       // By step, up to the last that was held.
  size_t released_ = 0;                               // So many of the first.
  std::shared_ptr<const void> commit_points_;         // Keeps what `held_` points to.
  bool paced_ = false;                                // The pacer counts it among those that wait.
  metrics::Tally<Traffic> tally_;
  std::vector<Unleased> unleased_;
  std::map<Slot, std::string_view> skipped_slots_;  // With the reason for the first refusal.
};

}  // namespace thermos
