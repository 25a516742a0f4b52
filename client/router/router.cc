#include "client/router/router.h"

#include <algorithm>
#include <utility>

#include "common/map/slot.h"

namespace thermos {
namespace {

// A server that keeps the client waiting for longer counts as stalled. Its backup reads then go to
// the primaries.
constexpr Duration kStallTime = std::chrono::milliseconds(200);
// A stream that has been silent for this long is closed, if no call waits for it any more. It is
// longer than any server takes to refuse a batch.
constexpr Duration kMaxSilence = std::chrono::seconds(12);

bool IsWaitingForServer(const ServerQueue& queue) {
  return queue.stream != StreamId::kNone && (!queue.opened || !queue.sent.empty());
}

}  // namespace

Router::Router(const RouterOptions& options, const Clock& clock)
    : clock_(clock),
      early_batch_operations_(options.early_batch_operations),
      calls_(options.max_pending_operations, options.max_pending_bytes, options.max_result_bytes),
      routes_(options.proxies),
      slot_queues_(kSlotCount) {
  for (uint32_t slot = 0; slot < kSlotCount; ++slot)
    slot_queues_[slot].slot = static_cast<Slot>(slot);
}

void Router::Submit(v1::BatchRequest batch, Instant deadline,
                    std::function<void(v1::BatchResponse&&)> done) {
  if (shut_down_) {
    // With TRY_LATER, a callback that retries would keep the client from ever closing.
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
  const auto usable = [this](const ServerQueue& backup) {
    const bool failing = !backup.failure.empty() && clock_.Now() < backup.reopen_at;
    return !failing && !IsStalled(backup);
  };
  calls_.Add(std::move(batch), deadline, std::move(done), [&](PendingOperation& operation) {
    const bool allow_backup = operation.request->get().allow_backup();
    ServerQueue* backup = allow_backup ? routes_.NextBackupOf(operation.slot, usable) : nullptr;
    if (backup == nullptr) return Enqueue(operation);
    operation.for_backup = true;
    backup->backup_reads.PushBack(operation);
    backup->NoteReady(operation);
    OpenOrWake(*backup);
  });
}

void Router::OnMap(const v1::SlotMap& map) {
  if (!routes_.ApplyMap(map)) return;
  RerouteAll();
  Unpark(Instant::max());
  PruneQueues();
}

void Router::OnNoMap(std::string_view reason) { no_map_reason_ = reason; }

void Router::OnOpened(StreamId stream) {
  ServerQueue* queue = FindQueue(stream);
  if (queue == nullptr) return;
  queue->opened = true;
  queue->failure.clear();
  OpenOrWake(*queue);
}

bool Router::TakeBatch(StreamId stream, absl::FunctionRef<void(const v1::BatchRequest&)> write) {
  ServerQueue* queue = FindQueue(stream);
  if (queue == nullptr) return false;
  queue->woken = false;

  v1::BatchRequest batch;
  if (!MaySend(*queue) || !queue->BuildBatch(batch)) return false;
  batch.set_cluster_id(routes_.cluster_id());
  batch.set_skip_recovering(true);
  if (queue->sent.size() == 1) queue->waiting_since = clock_.Now();
  write(batch);
  ServerQueue::ReturnOperations(batch);
  return true;
}

void Router::OnResponse(StreamId stream, v1::BatchResponse response) {
  ServerQueue* queue = FindQueue(stream);
  if (queue == nullptr) return;
  if (queue->sent.empty() || response.results_size() != queue->sent.front().size) {
    Close(*queue);
    return HandleClosed(*queue, "its response does not match the batch");
  }
  queue->backoff = {};
  queue->waiting_since = clock_.Now();
  HandleResponse(*queue, response);
  OpenOrWake(*queue);
}

void Router::OnClosed(StreamId stream, std::string_view reason) {
  if (ServerQueue* queue = FindQueue(stream)) HandleClosed(*queue, reason);
}

void Router::OnRefused(StreamId stream, std::string_view reason) {
  if (ServerQueue* queue = FindQueue(stream)) {
    for (SentBatch& batch : queue->sent) Requeue(batch.operations);
  }
  OnClosed(stream, reason);
}

void Router::Tick() {
  const Instant now = clock_.Now();
  calls_.Expire(now, [this](PendingOperation& operation) { FailOverdue(operation); });
  Unpark(now);
  for (auto& [address, queue] : routes_.queues()) {
    if (!IsStalled(queue)) {
      OpenOrWake(queue);
    } else if (!queue.wants_answers() && now - queue.waiting_since > kMaxSilence) {
      Close(queue);
      HandleClosed(queue, "it does not answer");
    } else {
      TakeBackFromStalled(queue);
    }
  }
  PruneQueues();
}

void Router::Shutdown() {
  shut_down_ = true;
  calls_.Expire(Instant::max(), [this](PendingOperation& operation) {
    const bool unknown = operation.writes && operation.stage == PendingOperation::Stage::kSent;
    calls_.Fail(operation, unknown ? v1::Error::OUTCOME_UNKNOWN : v1::Error::TRY_LATER,
                "the client was closed");
  });
  for (auto& [address, queue] : routes_.queues()) Close(queue);
}

RouterActions Router::TakeActions() {
  actions_.finished = calls_.TakeFinished();
  return std::exchange(actions_, {});
}

void Router::Enqueue(PendingOperation& operation) {
  operation.for_backup = false;
  SlotQueue& slot_queue = slot_queues_[Raw(operation.slot)];
  slot_queue.waiting.PushBack(operation);
  if (slot_queue.stage == SlotQueue::Stage::kIdle) Schedule(slot_queue);
}

// Hands a slot queue to its primary's server queue, or parks it if there is no map yet.
void Router::Schedule(SlotQueue& slot_queue) {
  if (slot_queue.waiting.empty()) return slot_queue.MarkIdle();
  ServerQueue* queue = routes_.PrimaryOf(slot_queue.slot);
  if (queue == nullptr) return Park(slot_queue);
  slot_queue.stage = SlotQueue::Stage::kReady;
  queue->ready.push_back(&slot_queue);
  queue->NoteReady(*slot_queue.waiting.front());
  OpenOrWake(*queue);
}

void Router::Park(SlotQueue& slot_queue) {
  slot_queue.stage = SlotQueue::Stage::kParked;
  parked_.emplace(clock_.Now() + slot_queue.backoff.Next(), &slot_queue);
}

void Router::Unpark(Instant due) {
  std::vector<SlotQueue*> slot_queues;
  while (!parked_.empty() && parked_.begin()->first <= due) {
    slot_queues.push_back(parked_.extract(parked_.begin()).mapped());
  }
  for (SlotQueue* slot_queue : slot_queues) Schedule(*slot_queue);
}

void Router::Reroute(ServerQueue& queue) {
  queue.ready_work = 0;
  for (SlotQueue* slot_queue : std::exchange(queue.ready, {})) Schedule(*slot_queue);
}

void Router::RerouteAll() {
  for (auto& [address, queue] : routes_.queues()) Reroute(queue);
}

// If the queue has work, asks the owner to open its stream or to write to it.
void Router::OpenOrWake(ServerQueue& queue) {
  if (shut_down_ || !queue.has_work()) return;
  if (queue.stream == StreamId::kNone) {
    const Instant now = clock_.Now();
    if (now < queue.reopen_at) return;
    queue.stream = last_stream_ = Next(last_stream_);
    queue.waiting_since = now;
    streams_[queue.stream] = &queue;
    actions_.open.push_back({queue.stream, queue.address});
  } else if (!queue.woken && MaySend(queue)) {
    queue.woken = true;
    actions_.wake.push_back(queue.stream);
  }
}

// A stalled server gets nothing more, so that what waits can still go to its successor.
bool Router::MaySend(const ServerQueue& queue) const {
  if (queue.sent.empty()) return queue.opened;
  return queue.sent.size() < kMaxBatchesUnderWay && queue.ready_work >= early_batch_operations_ &&
         !IsStalled(queue);
}

bool Router::IsStalled(const ServerQueue& queue) const {
  return IsWaitingForServer(queue) && clock_.Now() - queue.waiting_since > kStallTime;
}

ServerQueue* Router::FindQueue(StreamId stream) {
  const auto found = streams_.find(stream);
  return found == streams_.end() ? nullptr : found->second;
}

void Router::Close(ServerQueue& queue) {
  if (streams_.erase(queue.stream) > 0) actions_.close.push_back(queue.stream);
}

void Router::PruneQueues() {
  routes_.Prune([this](ServerQueue& queue) {
    const auto has_slots = [](const SentBatch& batch) { return !batch.slot_queues.empty(); };
    if (queue.has_work() || queue.wants_answers() || std::ranges::any_of(queue.sent, has_slots))
      return false;
    Close(queue);
    return true;
  });
}

}  // namespace thermos
