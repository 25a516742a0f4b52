// Runs those steps of a job that belong to one loop.
#pragma once

#include <optional>
#include <vector>

#include "cacheserver/node/step_timer.h"
#include "cacheserver/partition/keyspaces.h"
#include "cacheserver/request/job.h"
#include "cacheserver/roles/obstacle.h"
#include "cacheserver/roles/roles.h"

namespace thermos {

// Runs steps as they are admitted, and then holds their replies back until what they show can no
// longer be lost. It can be started again once it has ended. One loop uses it at a time.
class JobRun {
 public:
  // What it runs, and where the replies go.
  struct Part {
    Job* job = nullptr;
    std::span<Step> steps;
    ByteBuffer* replies = nullptr;
    size_t reply_room = 0;
    size_t first_reply_room = 0;  // The first step may have this much.
  };

  void Start(const Part& part, Instant now);

  // Goes as far as it can without waiting. True when each step has its final reply, or has been
  // left pending for lack of room.
  bool Advance(Roles& roles, Instant now);
  // Whether every step has run or failed.
  bool has_run_all() const { return next_ == part_.steps.size() && !is_cut_short_; }
  // The partition whose backups it waits for, if nothing else could end the wait soon.
  std::optional<PartitionId> AwaitedPartition() const;
  // Whether that partition's backups have yet to acknowledge. Far cheaper than Advance.
  bool IsHeld() const {
    return held_[released_].commit_point->position < held_[released_].position;
  }

  // Whether it waits for a lock, and whether that may have come free.
  bool awaits_lock() const { return claim_.has_value(); }
  bool MayGetLock() const { return claim_->MayProceed(); }

  Job& job() const { return *part_.job; }
  // The slots that this run has refused. Its owner adds them to the job's, and clears them.
  Job::RefusedSlots& refused_slots() { return refused_slots_; }

 private:
  // How far a log must be committed, and with WalMode::kSync saved, for a step's reply to leave.
  struct Held {
    const CommitPoint* commit_point = nullptr;
    LogPosition position = 0;
    uint32_t step = 0;
    PartitionId partition{};
  };
  // A step that ran under a lease which was over by the time that its reply was ready (R6).
  struct Unleased {
    size_t step = 0;
    Instant ran_at;
  };

  ServerState& server() const { return roles_->server(); }
  const Job::Terms& terms() const { return part_.job->terms; }
  // Whether the sender can repeat a single step, and so prefers a refusal to a long wait.
  bool fails_fast() const { return terms().refused_slots != nullptr; }
  bool IsOutOfTime() const { return now_ >= deadline_ || server().stopping; }
  // Why a step on this slot has been refused before, if one has.
  const std::string_view* FindRefusal(Slot slot) const;

  void RunSteps();
  // These return false if the next step must wait.
  bool RunChunk();
  bool Attempt(Step& step, Primary* primary, FirstKey& key);
  bool HandleObstacle(Step& step, FirstKey& key, Obstacle obstacle);
  bool Refuse(const Failure& failure);
  bool RefuseRest(const Failure& cause);
  bool CutShort();
  bool AwaitDeadline(const Failure& cause);
  bool AwaitRepair(const Failure& cause, Obstacle obstacle);
  bool AwaitMemory();
  bool AwaitLock();
  bool AwaitOrRedirect(Step& step, FirstKey& key, Obstacle obstacle);

  Obstacle Admit(Primary& primary, Step& step, FirstKey& key);
  Obstacle AdmitAfterWait();
  Obstacle AdmitWrite(Primary& primary, const Step& step);
  bool PassesLocks(LockTable& locks, const Step& step);
  // What the next step's reply may take.
  size_t ReplyRoom() const;
  bool HasRoomForReply(Store& store, Step& step, FirstKey& key) const;
  // A step that runs in a buffer may yet meet an obstacle. It has then changed nothing.
  Obstacle RunOnPrimary(Primary& primary, Step& step, FirstKey& key);
  // False if this server cannot answer as a backup.
  bool TryOnBackup(PartitionId partition, Step& step, FirstKey& key);
  void RunOn(PartitionKeyspace& keyspace, Step& step);
  // False if its reply lacks room.
  bool RunInBuffer(Buffer& buffer, Step& step);
  Obstacle RunAndCommit(Primary& primary, PrimaryKeyspace& keyspace, Step& step);
  void Fail(Step& step, const Failure& failure);

  void NoteUnleased(size_t first_step);
  bool AwaitLeases();
  bool GivesUpOn(const CommitPoint& commit_point) const;
  bool ReleaseReplies();
  void FailUnsafe(Step& step, bool committed);

  Part part_;
  size_t next_ = 0;  // The number of steps that have run or failed.
  bool is_cut_short_ = false;
  bool follows_refusal_ = false;  // An earlier round of the job has given up.
  size_t replies_before_ = 0;
  size_t work_bytes_ = 0;  // As Buffer counts it.
  Instant began_;
  Instant deadline_;
  Instant memory_wanted_at_;                 // When a step first had to wait for memory.
  const Failure* awaited_repair_ = nullptr;  // What has held the job up since a step last ran.
  Instant repair_awaited_since_;
  bool has_written_ = false;
  std::optional<LockTable::Claim> claim_;  // While the next step waits for a lock.
  // What that step's buffer held when it lacked room, so that it need not run to learn so again.
  std::optional<WriteSize> awaited_size_;
  bool lacks_page_ = false;  // Whether that step was found to need a page that is not decoded yet.

  // These hold for the present call to Advance.
  Roles* roles_ = nullptr;
  Instant now_;
  UnixMillis wall_now_ = 0;
  Instant lease_end_;  // The earliest that a step has relied on.
  bool client_checked_ = false;
  StepTimer timer_;

  std::vector<Held> held_;
  size_t released_ = 0;  // The number of `held_` entries that have been released.
  metrics::Tally<Traffic> tally_;
  std::vector<Unleased> unleased_;
  Job::RefusedSlots refused_slots_;
};

}  // namespace thermos
