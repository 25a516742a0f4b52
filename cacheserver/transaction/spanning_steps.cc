#include "cacheserver/transaction/spanning_steps.h"

#include <algorithm>
#include <utility>

namespace thermos {

SpanningSteps::SpanningSteps(Roles& roles, SnapshotReaders& snapshots, StepOutbox::Post post)
    : roles_(roles),
      outbox_(roles, std::move(post)),
      participant_(roles, outbox_, finisher_, snapshots),
      last_attempt_(roles.loop()) {}

void SpanningSteps::Coordinate(SpanningStep& step) {
  const Duration since_1970 = std::chrono::milliseconds(roles_.resources().clock.WallNow());
  youngest_us_ = std::max(youngest_us_ + 1, since_1970.count());
  Begin(std::make_unique<StepRun>(roles_, outbox_, step, youngest_us_));
}

void SpanningSteps::Begin(std::unique_ptr<StepRun> run) {
  last_attempt_ += roles_.server().loop_count();
  const auto added = runs_.emplace_hint(runs_.end(), last_attempt_, std::move(run));
  added->second->Begin({roles_.resources().self, last_attempt_});
  Attend(added);
}

void SpanningSteps::Attend(Runs::iterator run) {
  if (run->second->state() == StepRun::State::kEnded) {
    runs_.erase(run);
  } else if (run->second->state() == StepRun::State::kWantsAttempt) {
    Begin(std::move(runs_.extract(run).mapped()));
  }
}

void SpanningSteps::Receive(StepMessages messages) {
  const uint32_t partitions = roles_.shape().partition_count();
  const auto is_partition = [partitions](uint32_t number) { return number < partitions; };
  for (std::unique_ptr<StepMessage>& message : messages) {
    if (!is_partition(message->partition()) || !is_partition(message->other_partition()) ||
        !std::ranges::all_of(message->participants(), is_partition)) {
      continue;
    }
    outbox_.LoopOf(*message) == roles_.loop() ? Dispatch(std::move(message))
                                              : outbox_.ToLoop(std::move(message));
  }
}

void SpanningSteps::Dispatch(std::unique_ptr<StepMessage> message) {
  switch (message->kind()) {
    case StepMessage::LOCK:
    case StepMessage::LIST:
    case StepMessage::PREPARE:
    case StepMessage::COMMIT:
      return participant_.OnRequest(std::move(message));
    case StepMessage::RENEW:
      return participant_.OnRenew(*message);
    case StepMessage::RELEASE:
      return participant_.OnRelease(*message);
    case StepMessage::ASK:
      return finisher_.OnAsk(
          *message, participant_.HasGrant(PartitionId{message->partition()}, StepOf(*message)));
    case StepMessage::FINISH:
      return finisher_.OnFinish(*message);
    case StepMessage::FINISHED:
      return finisher_.OnFinished(*message);
    default:
      break;
  }
  youngest_us_ = std::max(youngest_us_, message->age_us());
  const auto run = runs_.find(message->attempt());
  if (run == runs_.end() || run->second->state() != StepRun::State::kRunning) return;
  run->second->OnAnswer(*message);
  Attend(run);
}

void SpanningSteps::Tick(Instant now) {
  outbox_.Tick(now);
  participant_.Tick(now);
  finisher_.Tick(now);
  const uint64_t last = last_attempt_;
  for (auto next = runs_.begin(); next != runs_.end() && next->first <= last;) {
    const auto run = next++;
    if (run->second->state() == StepRun::State::kPaused) {
      Begin(std::move(runs_.extract(run).mapped()));
    } else {
      run->second->Tick(now);
      Attend(run);
    }
  }
}

}  // namespace thermos
