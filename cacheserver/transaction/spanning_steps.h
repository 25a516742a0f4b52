// One loop's part in steps across partitions: as coordinator, as participant and as home.
#pragma once

#include <map>
#include <memory>

#include "cacheserver/transaction/participant.h"
#include "cacheserver/transaction/step_run.h"

namespace thermos {

// For its loop alone.
class SpanningSteps {
 public:
  SpanningSteps(Roles& roles, SnapshotReaders& snapshots, StepOutbox::Post post);

  StepOutbox& outbox() { return outbox_; }

  void Coordinate(SpanningStep& step);
  // Handles the messages for this loop, and passes on those for other loops.
  void Receive(StepMessages messages);
  // The same for an encoded StepTraffic. False if that is malformed.
  bool Receive(std::string_view traffic);

  // Retries the requests that wait. Call it in each turn, until it returns false.
  bool ServeWaiting() { return !participant_.idle() && participant_.Advance(); }
  // Carries out verdicts. Call it in each turn. Returns true if there may be more to do at once.
  bool FinishIntents() { return !finisher_.idle() && finisher_.Advance(); }
  void Tick(Instant now);
  bool idle() const { return runs_.empty() && participant_.idle() && finisher_.idle(); }

 private:
  using Runs = std::map<uint64_t, std::unique_ptr<StepRun>>;

  void Prefetch(std::span<const std::unique_ptr<StepMessage>> messages);
  void PrepareReadOnly(StepMessage& request);
  // These two move out the messages that they keep.
  void ReceiveSome(std::span<std::unique_ptr<StepMessage>> messages);
  void Dispatch(std::unique_ptr<StepMessage>& message);
  // Gives the run an attempt under a new number (R21).
  void Begin(std::unique_ptr<StepRun> run);
  // Removes a run that has ended, and begins the next attempt of one that wants it.
  void CheckState(Runs::iterator run);

  Roles& roles_;
  StepOutbox outbox_;
  Finisher finisher_{roles_, outbox_};
  Participant participant_;
  Runs runs_;  // By attempt.
  uint64_t last_attempt_;
  // The youngest age that this loop has given or heard of. New steps are younger, so a slow clock
  // does not make this loop's steps the oldest.
  int64_t youngest_us_ = 0;
};

}  // namespace thermos
