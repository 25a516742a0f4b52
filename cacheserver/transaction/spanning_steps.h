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
  // Passes on those that are for another loop.
  void Receive(StepMessages messages);
  // The same for an encoded StepTraffic. False if that is malformed.
  bool Receive(std::string_view traffic);

  // Call each turn: this one until nothing more gets further.
  bool ServeWaiting() { return !participant_.idle() && participant_.Advance(); }
  // True if there may be more to do at once.
  bool FinishIntents() { return !finisher_.idle() && finisher_.Advance(); }
  void Tick(Instant now);
  bool idle() const { return runs_.empty() && participant_.idle() && finisher_.idle(); }

 private:
  using Runs = std::map<uint64_t, std::unique_ptr<StepRun>>;

  void Prefetch(std::span<const std::unique_ptr<StepMessage>> messages);
  void LetGo(StepMessage& request);
  // These two take the messages that they keep.
  void ReceiveSome(std::span<std::unique_ptr<StepMessage>> messages);
  void Dispatch(std::unique_ptr<StepMessage>& message);
  // Gives the run an attempt under a new number (R21).
  void Begin(std::unique_ptr<StepRun> run);
  // Does what the run's state asks for.
  void Attend(Runs::iterator run);

  Roles& roles_;
  StepOutbox outbox_;
  Finisher finisher_{roles_, outbox_};
  Participant participant_;
  Runs runs_;  // By attempt.
  uint64_t last_attempt_;
  // Of all ages that it has given or heard of. So a slow clock does not make its steps the oldest.
  int64_t youngest_us_ = 0;
};

}  // namespace thermos
