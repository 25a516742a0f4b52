#include "cacheserver/transaction/spanning_steps.h"

#include <algorithm>
#include <array>
#include <utility>

#include "common/kv/wire.h"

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
  CheckState(added);
}

void SpanningSteps::CheckState(Runs::iterator run) {
  if (run->second->state() == StepRun::State::kEnded) {
    runs_.erase(run);
  } else if (run->second->state() == StepRun::State::kWantsAttempt) {
    Begin(std::move(runs_.extract(run).mapped()));
  }
}

void SpanningSteps::Receive(StepMessages messages) {
  for (std::span rest(messages); !rest.empty();) {
    const size_t count = std::min(rest.size(), Store::kPrefetchKeys);
    ReceiveSome(rest.first(count));
    rest = rest.subspan(count);
  }
}

bool SpanningSteps::Receive(std::string_view traffic) {
  const uint32_t partitions = roles_.shape().partition_count();
  const auto is_partition = [partitions](uint32_t number) { return number < partitions; };
  std::array<std::unique_ptr<StepMessage>, Store::kPrefetchKeys> messages;
  size_t count = 0;
  for (WireField field; !traffic.empty();) {
    StepMessage& message = *(messages[count++] = outbox_.NewMessage());
    if (!TakeField(traffic, field) ||
        !message.ParseFromArray(field.bytes.data(), static_cast<int>(field.bytes.size())) ||
        !is_partition(message.partition()) || !is_partition(message.other_partition()) ||
        !std::ranges::all_of(message.participants(), is_partition) ||
        !std::ranges::all_of(message.more_partitions(), is_partition)) {
      return false;
    }
    if (count == messages.size() || traffic.empty()) {
      ReceiveSome(std::span(messages).first(std::exchange(count, 0)));
    }
  }
  return true;
}

// Prefetches the keys of several messages, so that their cache misses overlap.
void SpanningSteps::Prefetch(std::span<const std::unique_ptr<StepMessage>> messages) {
  absl::InlinedVector<std::pair<Store*, KeyHash>, 2 * Store::kPrefetchKeys> keys;
  for (const std::unique_ptr<StepMessage>& message : messages) {
    if (message->keys().empty() || outbox_.LoopOf(*message) != roles_.loop()) continue;
    Primary* const primary = roles_.FindPrimary(PartitionId{message->partition()});
    for (const StepMessage::Key& key : message->keys()) {
      if (primary == nullptr || keys.size() == keys.capacity()) break;
      keys.emplace_back(&primary->partition().store(), roles_.resources().hasher(KeyOf(key)));
      primary->PrefetchBucket(keys.back().second);
    }
  }
  for (const auto& [store, hash] : keys) store->PrefetchObject(hash);
}

void SpanningSteps::ReceiveSome(std::span<std::unique_ptr<StepMessage>> messages) {
  Prefetch(messages);
  for (std::unique_ptr<StepMessage>& message : messages) {
    if (message->kind() == StepMessage::PREPARE && !message->more_partitions().empty()) {
      PrepareReadOnly(*message);
    } else if (outbox_.LoopOf(*message) == roles_.loop()) {
      Dispatch(message);
    } else {
      outbox_.ToLoop(std::move(message));
    }
    if (message != nullptr) outbox_.Recycle(std::move(message));
  }
}

// Handles a PREPARE without writes that names several partitions. Those of other loops are passed
// on. One that cannot be answered at once becomes an ordinary request.
void SpanningSteps::PrepareReadOnly(StepMessage& request) {
  absl::InlinedVector<uint32_t, 32> partitions(request.more_partitions().begin(),
                                               request.more_partitions().end());
  partitions.push_back(request.partition());
  request.clear_more_partitions();
  const Instant now = roles_.resources().clock.Now();
  absl::InlinedVector<uint32_t, 32> done;
  std::map<size_t, std::unique_ptr<StepMessage>> for_loops;
  for (const uint32_t partition : partitions) {
    request.set_partition(partition);
    if (const size_t loop = outbox_.LoopOf(request); loop != roles_.loop()) {
      std::unique_ptr<StepMessage>& passed = for_loops[loop];
      passed == nullptr ? (passed = outbox_.NewMessage())->CopyFrom(request)
                        : passed->add_more_partitions(partition);
    } else if (participant_.TryPrepareReadOnly(request, now)) {
      done.push_back(partition);
    } else {
      participant_.OnRequest(std::make_unique<StepMessage>(request));
    }
  }
  for (auto& [loop, passed] : for_loops) outbox_.ToLoop(std::move(passed));
  if (done.empty()) return;
  const StepId step = StepOf(request);
  StepMessage& answer =
      outbox_.ToServer(step.coordinator, PartitionId{done.front()}, StepMessage::DONE, step);
  answer.set_round(request.round());
  answer.mutable_more_partitions()->Add(done.begin() + 1, done.end());
}

void SpanningSteps::Dispatch(std::unique_ptr<StepMessage>& message) {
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
  for (const uint32_t partition : message->more_partitions()) {
    message->set_partition(partition);
    if (run->second->state() == StepRun::State::kRunning) run->second->OnAnswer(*message);
  }
  CheckState(run);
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
      CheckState(run);
    }
  }
}

}  // namespace thermos
