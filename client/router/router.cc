#include "client/router/router.h"

#include <utility>

#include "common/map/slot.h"

namespace thermos {
namespace {

// A server that keeps a client waiting for longer loses the reads that can go elsewhere.
constexpr Duration kStall = std::chrono::milliseconds(200);
// Longer than any server takes to refuse a batch. Breaks a stream that nobody waits for any more.
constexpr Duration kMaxSilence = std::chrono::seconds(12);

bool IsWaitingForServer(const ServerLink& link) {
  return link.stream != StreamId::kNone && (!link.opened || link.sent_size > 0);
}

}  // namespace

Router::Router(const RouterOptions& options, const Clock& clock)
    : clock_(clock),
      calls_(options.max_pending_operations, options.max_pending_bytes, options.max_result_bytes),
      routes_(options.proxies),
      lanes_(kSlotCount) {
  for (uint32_t slot = 0; slot < kSlotCount; ++slot) lanes_[slot].slot = static_cast<Slot>(slot);
}

void Router::Submit(v1::BatchRequest batch, Instant deadline,
                    std::function<void(v1::BatchResponse&&)> done) {
  if (shut_down_) {
    // Not TRY_LATER, or a callback that does would keep the client from ever ending.
    return calls_.Refuse(batch, std::move(done), v1::Error::INVALID_ARGUMENT,
                         "the client was closed");
  }
  if (deadline <= clock_.Now()) {
    return calls_.Refuse(batch, std::move(done), v1::Error::TRY_LATER, "the deadline has passed");
  }
  if (batch.cluster_id() != 0 && routes_.cluster_id() != 0 &&
      batch.cluster_id() != routes_.cluster_id()) {
    return calls_.Refuse(batch, std::move(done), v1::Error::WRONG_CLUSTER,
                         "the batch is meant for another cluster");
  }
  const auto usable = [this](const ServerLink& backup) {
    const bool failing = !backup.failure.empty() && clock_.Now() < backup.reopen_at;
    return !failing && !IsStalled(backup);
  };
  calls_.Add(std::move(batch), deadline, std::move(done), [&](PendingOperation& operation) {
    const bool allow_backup = operation.request->get().allow_backup();
    ServerLink* backup = allow_backup ? routes_.NextBackupOf(operation.slot, usable) : nullptr;
    if (backup == nullptr) return Enqueue(operation);
    operation.for_backup = true;
    backup->backup_reads.PushBack(operation);
    Stir(*backup);
  });
}

void Router::OnMap(const v1::SlotMap& map) {
  if (!routes_.Adopt(map)) return;
  RerouteAll();
  Unpark(Instant::max());
  PruneLinks();
}

void Router::OnNoMap(std::string_view reason) { no_map_reason_ = reason; }

void Router::OnOpened(StreamId stream) {
  ServerLink* link = FindLink(stream);
  if (link == nullptr) return;
  link->opened = true;
  link->failure.clear();
  Stir(*link);
}

bool Router::TakeBatch(StreamId stream, absl::FunctionRef<void(const v1::BatchRequest&)> write) {
  ServerLink* link = FindLink(stream);
  if (link == nullptr || IsWaitingForServer(*link)) return false;
  link->woken = false;

  v1::BatchRequest batch;
  link->Gather(batch);
  if (link->sent_size == 0) return false;
  batch.set_cluster_id(routes_.cluster_id());
  batch.set_skip_recovering(true);
  link->waiting_since = clock_.Now();
  write(batch);
  ServerLink::ReturnOperations(batch);
  return true;
}

void Router::OnResponse(StreamId stream, v1::BatchResponse response) {
  ServerLink* link = FindLink(stream);
  if (link == nullptr) return;
  if (link->sent_size == 0 || response.results_size() != link->sent_size) {
    Close(*link);
    return Break(*link, "its response does not match the batch");
  }
  link->backoff = {};
  Settle(*link, response);
  Stir(*link);
}

void Router::OnClosed(StreamId stream, std::string_view reason) {
  if (ServerLink* link = FindLink(stream)) Break(*link, reason);
}

void Router::OnRefused(StreamId stream, std::string_view reason) {
  if (ServerLink* link = FindLink(stream)) Requeue(link->sent);
  OnClosed(stream, reason);
}

void Router::Tick() {
  const Instant now = clock_.Now();
  calls_.Expire(now, [this](PendingOperation& operation) { FailLate(operation); });
  Unpark(now);
  for (auto& [address, link] : routes_.links()) {
    if (!IsStalled(link)) {
      Stir(link);
    } else if (link.sent.empty() && now - link.waiting_since > kMaxSilence) {
      Close(link);
      Break(link, "it does not answer");
    } else {
      Recall(link);
    }
  }
  PruneLinks();
}

void Router::Shutdown() {
  shut_down_ = true;
  calls_.Expire(Instant::max(), [this](PendingOperation& operation) {
    const bool unknown = operation.writes && operation.stage == PendingOperation::Stage::kSent;
    calls_.Fail(operation, unknown ? v1::Error::OUTCOME_UNKNOWN : v1::Error::TRY_LATER,
                "the client was closed");
  });
  for (auto& [address, link] : routes_.links()) Close(link);
}

RouterActions Router::TakeActions() {
  actions_.finished = calls_.TakeFinished();
  return std::exchange(actions_, {});
}

void Router::Enqueue(PendingOperation& operation) {
  operation.for_backup = false;
  SlotLane& lane = lanes_[Raw(operation.slot)];
  lane.waiting.PushBack(operation);
  if (lane.stage == SlotLane::Stage::kIdle) Schedule(lane);
}

// Finds a place for a lane that has none.
void Router::Schedule(SlotLane& lane) {
  if (lane.waiting.empty()) return lane.Rest();
  ServerLink* link = routes_.PrimaryOf(lane.slot);
  if (link == nullptr) return Park(lane);
  lane.stage = SlotLane::Stage::kReady;
  link->ready.push_back(&lane);
  Stir(*link);
}

void Router::Park(SlotLane& lane) {
  lane.stage = SlotLane::Stage::kParked;
  parked_.emplace(clock_.Now() + lane.backoff.Next(), &lane);
}

void Router::Unpark(Instant due) {
  std::vector<SlotLane*> lanes;
  while (!parked_.empty() && parked_.begin()->first <= due) {
    lanes.push_back(parked_.extract(parked_.begin()).mapped());
  }
  for (SlotLane* lane : lanes) Schedule(*lane);
}

void Router::Reroute(ServerLink& link) {
  for (SlotLane* lane : std::exchange(link.ready, {})) Schedule(*lane);
}

void Router::RerouteAll() {
  for (auto& [address, link] : routes_.links()) Reroute(link);
}

// Asks the shell for what the link needs next, if it has work.
void Router::Stir(ServerLink& link) {
  if (shut_down_ || !link.has_work()) return;
  if (link.stream == StreamId::kNone) {
    const Instant now = clock_.Now();
    if (now < link.reopen_at) return;
    link.stream = last_stream_ = Next(last_stream_);
    link.waiting_since = now;
    streams_[link.stream] = &link;
    actions_.open.push_back({link.stream, link.address});
  } else if (!IsWaitingForServer(link) && !std::exchange(link.woken, true)) {
    actions_.wake.push_back(link.stream);
  }
}

bool Router::IsStalled(const ServerLink& link) const {
  return IsWaitingForServer(link) && clock_.Now() - link.waiting_since > kStall;
}

ServerLink* Router::FindLink(StreamId stream) {
  const auto found = streams_.find(stream);
  return found == streams_.end() ? nullptr : found->second;
}

void Router::Close(ServerLink& link) {
  if (streams_.erase(link.stream) > 0) actions_.close.push_back(link.stream);
}

void Router::PruneLinks() {
  routes_.Prune([this](ServerLink& link) {
    if (link.has_work() || !link.sent.empty() || !link.sent_lanes.empty()) return false;
    Close(link);
    return true;
  });
}

}  // namespace thermos
