// The half of the router that decides what becomes of an operation once it was sent. It is finished
// unless it is a read or surely did nothing, and only then goes back to its lane (R8).
#include <utility>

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
                          KeyOf(*earlier->request) == KeyOf(*later.request);
  }
}

std::string MayBeApplied(const std::string& reason) {
  return reason + "; the write may or may not have been applied";
}

}  // namespace

void Router::Settle(ServerLink& link, v1::BatchResponse& response) {
  OperationList undone;
  bool rerouted = false;
  link.sent.ForEach([&](PendingOperation& operation) {
    v1::Result& result = *response.mutable_results(static_cast<int>(operation.position));
    if (!Matches(result, *operation.request)) {
      result = ErrorResult(v1::Error::OUTCOME_UNKNOWN, link.address + " gave a malformed result");
    }
    if (MayRetry(operation, result)) {
      rerouted |= NoteRefusal(operation, result.error());
      undone.PushBack(operation);
      return;
    }
    // A lane backs off only while nothing gets through.
    if (!operation.for_backup) lanes_[Raw(operation.slot)].Recover();
    MarkOvertaken(undone, undone.back(), operation);
    calls_.Finish(operation, result);
  });
  link.sent_size = 0;
  Requeue(undone);
  if (rerouted) RerouteAll();
  for (SlotLane* lane : link.sent_lanes) Release(*lane, link);
  link.sent_lanes.clear();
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
void Router::Release(SlotLane& lane, const ServerLink& from) {
  if (lane.refusal == nullptr || routes_.PrimaryOf(lane.slot) != &from) return Schedule(lane);
  if (lane.refusal->code() == v1::Error::TRY_LATER) {
    lane.waiting.ForEach([&](PendingOperation& operation) {
      if (!operation.call->request.skip_recovering()) return;
      calls_.Fail(operation, v1::Error::TRY_LATER, lane.refusal->message());
    });
  }
  lane.waiting.empty() ? lane.Rest() : Park(lane);
}

void Router::Break(ServerLink& link, std::string_view reason) {
  streams_.erase(std::exchange(link.stream, StreamId::kNone));
  link.failure = link.address + ": " + std::string(reason);
  link.opened = link.woken = false;
  link.sent_size = 0;
  link.reopen_at = clock_.Now() + link.backoff.Next();
  routes_.Avoid(link);

  GiveUp(link.sent, link.failure);
  Requeue(link.backup_reads);
  for (SlotLane* lane : std::exchange(link.sent_lanes, {})) Schedule(*lane);
  Reroute(link);
}

// Takes from a stalled link what has somewhere else to go. The rest may yet be answered.
void Router::Recall(ServerLink& link) {
  const bool given_up = clock_.Now() - link.waiting_since > kFormerPrimaryPatience;
  const auto has_moved = [&](Slot slot) { return given_up && routes_.PrimaryOf(slot) != &link; };
  OperationList recalled;
  link.sent.ForEach([&](PendingOperation& operation) {
    if (operation.for_backup || has_moved(operation.slot)) recalled.PushBack(operation);
  });
  GiveUp(recalled, link.address + " did not answer, and has been replaced");
  Requeue(link.backup_reads);
  for (SlotLane* lane : std::exchange(link.sent_lanes, {})) {
    has_moved(lane->slot) ? Schedule(*lane) : link.sent_lanes.push_back(lane);
  }
}

// Tells an operation whose deadline has passed what held it up.
void Router::FailLate(PendingOperation& operation) {
  const ServerLink* link = routes_.PrimaryOf(operation.slot);
  if (link == nullptr) return calls_.Fail(operation, v1::Error::CLUSTER_DOWN, no_map_reason_);

  const bool sent = operation.stage == PendingOperation::Stage::kSent;
  const SlotLane& lane = lanes_[Raw(operation.slot)];
  const v1::Error* refusal = lane.refusal.get();
  v1::Error::Code code = v1::Error::TRY_LATER;
  std::string cause = (operation.for_backup ? "a backup" : link->address) + " has not answered";
  if (sent && operation.writes) {
    MarkOvertaken(*lane.sent, lane.sent->Before(operation), operation);
    code = v1::Error::OUTCOME_UNKNOWN;
    cause = MayBeApplied(cause);
  } else if (routes_.IsStopped(operation.slot)) {
    code = v1::Error::CLUSTER_DOWN;
    cause = "too many of the key's servers have failed; see kvctl status";
  } else if (!sent && !link->failure.empty()) {
    cause = link->failure;
  } else if (refusal != nullptr) {
    cause = refusal->message();
    if (refusal->code() == v1::Error::CLUSTER_DOWN || refusal->code() == v1::Error::WRONG_CLUSTER) {
      code = refusal->code();
    }
  }
  calls_.Fail(operation, code, "timed out: " + cause);
}

}  // namespace thermos
