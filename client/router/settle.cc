// The half of the router that decides what becomes of an operation once it was sent. It is finished
// unless it is a read or surely did nothing, and only then goes back to its lane (R8).
#include <memory>
#include <utility>
#include <vector>

#include "client/router/router.h"
#include "common/kv/operation.h"

namespace thermos {
namespace {

// A server that has handed a slot over answers MOVED, which spares a write the unknown outcome. One
// that has failed is seldom replaced sooner than this anyway.
constexpr Duration kFormerPrimaryPatience = std::chrono::seconds(1);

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

// A result's field has the number of its operation's.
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

void Router::Settle(ServerQueue& queue, v1::BatchResponse& response) {
  // The results pass to their calls as they were parsed, without a copy.
  std::vector<std::unique_ptr<v1::Result>> results(response.results_size());
  for (size_t i = results.size(); i > 0; --i)
    results[i - 1].reset(response.mutable_results()->ReleaseLast());
  OperationList undone;
  bool rerouted = false;
  queue.sent.front().operations.ForEach([&](PendingOperation& operation) {
    v1::Result& result = *results[operation.position];
    if (!Matches(result, *operation.request)) {
      result = ErrorResult(v1::Error::OUTCOME_UNKNOWN, queue.address + " gave a malformed result");
    }
    if (MayRetry(operation, result)) {
      rerouted |= NoteRefusal(operation, result.error());
      undone.PushBack(operation);
      return;
    }
    // A lane backs off only while nothing gets through.
    if (!operation.for_backup) lanes_[Raw(operation.slot)].Recover();
    MarkOvertaken(undone, undone.back(), operation);
    calls_.Finish(operation, results[operation.position]);
  });
  const std::vector<SlotLane*> lanes = std::move(queue.sent.front().lanes);
  queue.sent.pop_front();
  Requeue(undone);
  if (rerouted) RerouteAll();
  for (SlotLane* lane : lanes) Release(*lane, queue);
}

// Returns whether a route has changed.
bool Router::NoteRefusal(const PendingOperation& operation, const v1::Error& error) {
  if (!operation.for_backup) {
    lanes_[Raw(operation.slot)].refusal = std::make_unique<v1::Error>(error);
  }
  return error.code() == v1::Error::MOVED && routes_.Follow(operation.slot, error);
}

// For operations that will get no answer.
void Router::GiveUp(OperationList& sent, const std::string& reason) {
  OperationList undone;
  sent.ForEach([&](PendingOperation& operation) {
    if (!operation.writes) return undone.PushBack(operation);
    MarkOvertaken(undone, undone.back(), operation);
    calls_.Fail(operation, v1::Error::OUTCOME_UNKNOWN, MayBeApplied(reason));
  });
  Requeue(undone);
}

void Router::Requeue(OperationList& undone) {
  while (PendingOperation* operation = undone.back()) {
    operation->stage = PendingOperation::Stage::kWaiting;
    if (operation->overtaken) {
      calls_.Fail(*operation, v1::Error::TRY_LATER,
                  "it failed, and a later operation on the key may have run before a retry could");
    } else if (operation->for_backup) {
      Enqueue(*operation);
    } else {
      lanes_[Raw(operation->slot)].waiting.PushFront(*operation);
    }
  }
}

// For a lane that the server has answered.
void Router::Release(SlotLane& lane, const ServerQueue& from) {
  if (lane.refusal == nullptr || routes_.PrimaryOf(lane.slot) != &from) return Schedule(lane);
  if (lane.refusal->code() == v1::Error::TRY_LATER) {
    lane.waiting.ForEach([&](PendingOperation& operation) {
      if (!operation.call->request.skip_recovering()) return;
      calls_.Fail(operation, v1::Error::TRY_LATER, lane.refusal->message());
    });
  }
  lane.waiting.empty() ? lane.Rest() : Park(lane);
}

void Router::Break(ServerQueue& queue, std::string_view reason) {
  streams_.erase(std::exchange(queue.stream, StreamId::kNone));
  queue.failure = queue.address + ": " + std::string(reason);
  queue.opened = queue.woken = false;
  queue.reopen_at = clock_.Now() + queue.backoff.Next();
  routes_.Avoid(queue);

  for (SentBatch& batch : queue.sent) GiveUp(batch.operations, queue.failure);
  Requeue(queue.backup_reads);
  for (; !queue.sent.empty(); queue.sent.pop_front()) {
    for (SlotLane* lane : queue.sent.front().lanes) Schedule(*lane);
  }
  Reroute(queue);
}

// Takes from a stalled queue what has somewhere else to go. The rest may yet be answered.
void Router::Recall(ServerQueue& queue) {
  const bool given_up = clock_.Now() - queue.waiting_since > kFormerPrimaryPatience;
  const auto has_moved = [&](Slot slot) { return given_up && routes_.PrimaryOf(slot) != &queue; };
  OperationList recalled;
  for (SentBatch& batch : queue.sent) {
    batch.operations.ForEach([&](PendingOperation& operation) {
      if (operation.for_backup || has_moved(operation.slot)) recalled.PushBack(operation);
    });
  }
  GiveUp(recalled, queue.address + " did not answer, and has been replaced");
  Requeue(queue.backup_reads);
  for (SentBatch& batch : queue.sent) {
    for (SlotLane* lane : std::exchange(batch.lanes, {})) {
      has_moved(lane->slot) ? Schedule(*lane) : batch.lanes.push_back(lane);
    }
  }
}

// Tells an operation whose deadline has passed what held it up.
void Router::FailLate(PendingOperation& operation) {
  const ServerQueue* queue = routes_.PrimaryOf(operation.slot);
  if (queue == nullptr) return calls_.Fail(operation, v1::Error::CLUSTER_DOWN, no_map_reason_);

  const bool sent = operation.stage == PendingOperation::Stage::kSent;
  const SlotLane& lane = lanes_[Raw(operation.slot)];
  const v1::Error* refusal = lane.refusal.get();
  v1::Error::Code code = v1::Error::TRY_LATER;
  std::string cause = (operation.for_backup ? "a backup" : queue->address) + " has not answered";
  if (sent && operation.writes) {
    MarkOvertaken(*lane.sent, lane.sent->Before(operation), operation);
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
