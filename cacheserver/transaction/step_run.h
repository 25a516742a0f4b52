// One step across partitions, on its way from its first lock to its reply.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "cacheserver/transaction/read_set.h"
#include "cacheserver/transaction/step_outbox.h"

namespace thermos {

// An attempt locks and fetches until the step's program lacks nothing. Each other partition then
// prepares, and the home commits. Nothing is sent twice: after any trouble the attempt is given up,
// and another may begin. For its loop alone.
class StepRun {
 public:
  enum class State {
    kRunning,
    kWantsAttempt,  // Call Begin now.
    kPaused,        // Call Begin at the next tick.
    kEnded          // The step has its reply or its failure.
  };

  StepRun(Roles& roles, StepOutbox& outbox, SpanningStep& step, int64_t began_us);

  State state() const { return state_; }
  void Begin(const StepId& attempt);
  // Call these two only in the state kRunning.
  void OnAnswer(StepMessage& answer);
  void Tick(Instant now);

 private:
  enum class Phase { kLocking, kUnlocking, kListing, kPreparing, kAwaitingClient, kCommitting };
  // What this attempt knows of the primary of one share.
  struct ShareProgress {
    ServerId server = ServerId::kNone;
    Epoch epoch{};
    uint32_t round = 0;
    bool is_awaited = false;
    bool keeps_grant = true;  // Once the request under way is answered.
    bool has_intent = false;
    std::optional<Instant> heard_at;  // Empty if that was since the last tick.

    bool is_open() const { return is_awaited || keeps_grant; }
  };
  using Share = ReadSet::Share;

  Instant last_moment() const { return began_ + step_.terms.waited + kMaxPatience; }
  size_t BytesToMove() const;

  // Goes on once every request has its answer.
  void Proceed();
  void RunProgram();
  // Each returns true if the step must wait, or the attempt is over.
  bool Fetch();
  bool AskForLocks();
  bool LacksRoom(size_t bytes);
  bool ClientHasGone();
  void Prepare();
  void Commit();
  void Succeed();

  // Returns why the partition has no primary to ask, or nothing if it has one.
  std::optional<Failure> CheckPrimary(PartitionId partition) const;
  // Begins the share's next round.
  ShareProgress& Await(Share share);
  StepMessage& Ask(Share share, StepMessage::Kind kind);
  void AskToPrepareReadOnly(std::vector<Share>& shares);
  void CheckShares(Instant now);
  void Release();
  // Each ends the attempt, which has not committed.
  void Restart();
  void Retry(const Failure& failure);
  void Fail(const Failure& failure);
  void End(const Failure* failure);

  Roles& roles_;
  StepOutbox& outbox_;
  SpanningStep& step_;
  const Instant began_;
  Instant deadline_;
  const int64_t age_us_;
  State state_ = State::kWantsAttempt;
  size_t room_bytes_;         // The memory that is reserved for the step.
  size_t wanted_bytes_ = 0;   // What an attempt has lacked room for.
  size_t written_bytes_ = 0;  // What an attempt has sent to be written.
  bool may_unlock_early_;     // It may release its locks before it lists keys.
  std::string last_cause_;    // Why the last attempt failed, if that may pass.

  // Of this attempt.
  StepId id_;
  Phase phase_ = Phase::kLocking;
  std::optional<ReadSet> reads_;
  std::vector<ShareProgress> progress_;  // By share.
  size_t awaited_ = 0;
  Instant renew_at_;
  Instant commit_deadline_;
  bool has_unlocked_ = false;
  Access declared_ = Access::kNone;  // By the last run of its program.
  std::optional<Buffer> buffer_;
  ByteBuffer reply_;
  std::optional<std::string> home_records_;  // Set if the step writes anywhere.
};

}  // namespace thermos
