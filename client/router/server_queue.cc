#include "client/router/server_queue.h"

#include "absl/container/flat_hash_map.h"
#include "common/base/limits.h"
#include "common/kv/operation.h"

namespace thermos {
namespace {

// At these sizes the cost of a message is spread thin, and a batch still takes about a millisecond.
// An operation that is larger travels alone.
constexpr int kBatchOperations = 4096;
constexpr size_t kBatchBytes = kMiB;

class BatchBuilder {
 public:
  BatchBuilder(v1::BatchRequest& batch, OperationList& sent) : batch_(batch), sent_(sent) {}

  // Takes what fits from the front of `waiting`.
  void Take(OperationList& waiting) {
    const bool may_repeat = waiting.front() != waiting.back();
    if (may_repeat) reads_.clear();
    while (!waiting.empty() && Fits(*waiting.front())) {
      PendingOperation& operation = *waiting.front();
      sent_.PushBack(operation);
      operation.stage = PendingOperation::Stage::kSent;
      operation.position = batch_.operations_size();
      operation.shares_position = false;
      ++count_;
      if (may_repeat && JoinEqualRead(operation)) continue;
      batch_.mutable_operations()->UnsafeArenaAddAllocated(operation.request);
      bytes_ += operation.bytes;
    }
  }

  bool Fits(const PendingOperation& operation) const {
    return count_ == 0 || (count_ < kBatchOperations && bytes_ + operation.bytes <= kBatchBytes);
  }

 private:
  // Gives a read the position of an equal one that no write to the key has followed.
  bool JoinEqualRead(PendingOperation& operation) {
    const Key key = ViewOf(*operation.request).id();
    if (operation.writes) reads_.erase(key);
    if (!operation.request->has_get()) return false;
    const v1::GetRequest& get = operation.request->get();
    PendingOperation*& earlier = reads_[key];
    if (earlier == nullptr || earlier->request->get().allow_backup() != get.allow_backup()) {
      earlier = &operation;
      return false;
    }
    operation.position = earlier->position;
    operation.shares_position = earlier->shares_position = true;
    return true;
  }

  v1::BatchRequest& batch_;
  OperationList& sent_;
  int count_ = 0;
  size_t bytes_ = 0;
  absl::flat_hash_map<Key, PendingOperation*> reads_;
};

}  // namespace

bool ServerQueue::BuildBatch(v1::BatchRequest& batch) {
  SentBatch& record = sent.emplace_back();
  BatchBuilder builder(batch, record.operations);
  backup_reads_first = !backup_reads_first;
  if (backup_reads_first) builder.Take(backup_reads);
  for (; !ready.empty(); ready.pop_front()) {
    SlotQueue& slot_queue = *ready.front();
    if (slot_queue.waiting.empty()) {  // Its deadlines have passed.
      slot_queue.MarkIdle();
      continue;
    }
    if (!builder.Fits(*slot_queue.waiting.front())) break;
    builder.Take(slot_queue.waiting);
    slot_queue.stage = SlotQueue::Stage::kSent;
    slot_queue.sent = &record.operations;
    record.slot_queues.push_back(&slot_queue);
  }
  builder.Take(backup_reads);
  if (!has_work()) ready_work = 0;
  record.size = batch.operations_size();
  if (record.size > 0) return true;
  sent.pop_back();
  return false;
}

void ServerQueue::ReturnOperations(v1::BatchRequest& batch) {
  batch.mutable_operations()->UnsafeArenaExtractSubrange(0, batch.operations_size(), nullptr);
}

}  // namespace thermos
