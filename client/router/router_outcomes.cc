// The half of the router that decides what becomes of an operation once it was sent. A read, or a
// write that surely did nothing, can go back to its slot queue to be retried. Any other operation
// is finished (R8).
#include <memory>
#include <utility>
#include <vector>

#include "client/router/router.h"
#include "common/kv/operation.h"

namespace thermos {
namespace {

// How long the router waits for a stalled server that is no longer a slot's primary. One that has
// handed the slot over will answer MOVED, which spares a write the unknown outcome. One that has
// failed is seldom replaced sooner than this anyway.
constexpr Duration kFormerPrimaryTimeout = std::chrono::seconds(1);

bool MayRetry(const PendingOperation& operation, const v1::Result& result) {
  if (!result.has_error()) return false;
  switch (result.error().code()) {
    case v1::Error::MOVED:
    case v1::Error::TRY_LATER:
    case v1::Error::CLUSTER_DOWN:
    case v1::Error::WRONG_CLUSTER:
      return true;
    case v1::Error::OUTCOME_UNKNOWN:
      return !operation.writes;
    default:
      return false;
  }
}

// A kind of result has the same field number as its kind of operation.
bool Matches(const v1::Result& result, const v1::Operation& operation) {
  return result.has_error() ||
         static_cast<int>(result.kind_case()) == static_cast<int>(operation.kind_case());
}

// `later` may have run. Marks the operations on its key, from `last` backwards, that would change
// the outcome by running after it.
void MarkOvertaken(OperationList& list, PendingOperation* last, const PendingOperation& later) {
  if (later.for_backup || later.request->has_scan()) return;
  for (PendingOperation* earlier = last;
       earlier != nullptr && earlier->slot == later.slot && !earlier->for_backup;
       earlier = list.Before(*earlier)) {
    earlier->overtaken |= (earlier->writes || later.writes) && !earlier->request->has_scan() &&
                          ViewOf(*earlier->request).id() == ViewOf(*later.request).id();
  }
}

std::string MayBeApplied(const std::string& reason) {
  return reason + "; the write may or may not have been applied";
}

}  // namespace

void Router::HandleResponse(ServerQueue& queue, v1::BatchResponse& response) {
  // The results pass to their calls as they were parsed, without a copy.
  std::vector<std::unique_ptr<v1::Result>> results(response.results_size());
  for (size_t i = results.size(); i > 0; --i)
    results[i - 1].reset(response.mutable_results()->ReleaseLast());
  OperationList to_retry;
  bool rerouted = false;
  queue.sent.front().operations.ForEach([&](PendingOperation& operation) {
    v1::Result& result = *results[operation.position];
    if (!Matches(result, *operation.request)) {
      result = ErrorResult(v1::Error::OUTCOME_UNKNOWN, queue.address + " gave a malformed result");
    }
    if (MayRetry(operation, result)) {
      rerouted |= NoteRefusal(operation, result.error());
      to_retry.PushBack(operation);
      return;
    }
    // A slot queue backs off only while nothing gets through.
    if (!operation.for_backup) slot_queues_[Raw(operation.slot)].ClearRefusal();
    MarkOvertaken(to_retry, to_retry.back(), operation);
    calls_.Finish(operation, results[operation.position]);
  });
  const std::vector<SlotQueue*> slot_queues = std::move(queue.sent.front().slot_queues);
  queue.sent.pop_front();
  Requeue(to_retry);
  if (rerouted) RerouteAll();
  for (SlotQueue* slot_queue : slot_queues) ScheduleAfterResponse(*slot_queue, queue);
}

// Returns whether a route has changed.
bool Router::NoteRefusal(const PendingOperation& operation, const v1::Error& error) {
  if (!operation.for_backup) {
    slot_queues_[Raw(operation.slot)].refusal = std::make_unique<v1::Error>(error);
  }
  return error.code() == v1::Error::MOVED && routes_.ApplyMoved(operation.slot, error);
}

// Handles operations that will get no answer: retries the reads, and fails the writes as unknown.
void Router::HandleUnanswered(OperationList& sent, const std::string& reason) {
  OperationList to_retry;
  sent.ForEach([&](PendingOperation& operation) {
    if (!operation.writes) return to_retry.PushBack(operation);
    MarkOvertaken(to_retry, to_retry.back(), operation);
    calls_.Fail(operation, v1::Error::OUTCOME_UNKNOWN, MayBeApplied(reason));
  });
  Requeue(to_retry);
}

void Router::Requeue(OperationList& to_retry) {
  while (PendingOperation* operation = to_retry.back()) {
    operation->stage = PendingOperation::Stage::kWaiting;
    if (operation->overtaken) {
      calls_.Fail(*operation, v1::Error::TRY_LATER,
                  "it failed, and a later operation on the key may have run before a retry could");
    } else if (operation->for_backup) {
      Enqueue(*operation);
    } else {
      slot_queues_[Raw(operation->slot)].waiting.PushFront(*operation);
    }
  }
}

// Called once a slot's batch is answered. If the slot's primary refused it, the slot queue is
// parked before its next try.
void Router::ScheduleAfterResponse(SlotQueue& slot_queue, const ServerQueue& from) {
  if (slot_queue.refusal == nullptr || routes_.PrimaryOf(slot_queue.slot) != &from)
    return Schedule(slot_queue);
  if (slot_queue.refusal->code() == v1::Error::TRY_LATER) {
    slot_queue.waiting.ForEach([&](PendingOperation& operation) {
      if (!operation.call->request.skip_recovering()) return;
      calls_.Fail(operation, v1::Error::TRY_LATER, slot_queue.refusal->message());
    });
  }
  slot_queue.waiting.empty() ? slot_queue.MarkIdle() : Park(slot_queue);
}

void Router::HandleClosed(ServerQueue& queue, std::string_view reason) {
  streams_.erase(std::exchange(queue.stream, StreamId::kNone));
  queue.failure = queue.address + ": " + std::string(reason);
  queue.opened = queue.woken = false;
  queue.reopen_at = clock_.Now() + queue.backoff.Next();
  routes_.SwitchProxyFrom(queue);

  for (SentBatch& batch : queue.sent) HandleUnanswered(batch.operations, queue.failure);
  Requeue(queue.backup_reads);
  for (; !queue.sent.empty(); queue.sent.pop_front()) {
    for (SlotQueue* slot_queue : queue.sent.front().slot_queues) Schedule(*slot_queue);
  }
  Reroute(queue);
}

// Takes back from a stalled server the operations that can go elsewhere. The rest may yet be
// answered.
void Router::TakeBackFromStalled(ServerQueue& queue) {
  const bool given_up = clock_.Now() - queue.waiting_since > kFormerPrimaryTimeout;
  const auto has_moved = [&](Slot slot) { return given_up && routes_.PrimaryOf(slot) != &queue; };
  OperationList taken_back;
  for (SentBatch& batch : queue.sent) {
    batch.operations.ForEach([&](PendingOperation& operation) {
      if (operation.for_backup || has_moved(operation.slot)) taken_back.PushBack(operation);
    });
  }
  HandleUnanswered(taken_back, queue.address + " did not answer, and has been replaced");
  Requeue(queue.backup_reads);
  for (SentBatch& batch : queue.sent) {
    for (SlotQueue* slot_queue : std::exchange(batch.slot_queues, {})) {
      has_moved(slot_queue->slot) ? Schedule(*slot_queue) : batch.slot_queues.push_back(slot_queue);
    }
  }
}

// Fails an operation whose deadline has passed, with an error that says what held it up.
void Router::FailOverdue(PendingOperation& operation) {
  const ServerQueue* queue = routes_.PrimaryOf(operation.slot);
  if (queue == nullptr) return calls_.Fail(operation, v1::Error::CLUSTER_DOWN, no_map_reason_);

  const bool sent = operation.stage == PendingOperation::Stage::kSent;
  const SlotQueue& slot_queue = slot_queues_[Raw(operation.slot)];
  const v1::Error* refusal = slot_queue.refusal.get();
  v1::Error::Code code = v1::Error::TRY_LATER;
  std::string cause = (operation.for_backup ? "a backup" : queue->address) + " has not answered";
  if (sent && operation.writes) {
    MarkOvertaken(*slot_queue.sent, slot_queue.sent->Before(operation), operation);
    code = v1::Error::OUTCOME_UNKNOWN;
    cause = MayBeApplied(cause);
  } else if (routes_.IsStopped(operation.slot)) {
    code = v1::Error::CLUSTER_DOWN;
    cause = "too many of the key's servers have failed; see kvctl status";
  } else if (!sent && !queue->failure.empty()) {
    cause = queue->failure;
  } else if (refusal != nullptr) {
    cause = refusal->message();
    if (refusal->code() == v1::Error::CLUSTER_DOWN || refusal->code() == v1::Error::WRONG_CLUSTER) {
      code = refusal->code();
    }
  }
  calls_.Fail(operation, code, "timed out: " + cause);
}

}  // namespace thermos
