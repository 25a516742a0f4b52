// What a router keeps for each slot and for each server.
#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <memory>
#include <string>
#include <vector>

#include "client/router/pending_call.h"
#include "common/base/limits.h"

namespace thermos {

// Identifies one Kv.Pipeline stream. An id is never reused.
enum class StreamId : uint64_t { kNone = 0 };

// Waits that double. They stay short, since a failover is over in a second or two.
class Backoff {
 public:
  Duration Next() {
    constexpr Duration kFirst = std::chrono::milliseconds(10);
    constexpr int kMaxDoublings = 3;
    const Duration wait = kFirst * (1 << doublings_);
    doublings_ = std::min(doublings_ + 1, kMaxDoublings);
    return wait;
  }

 private:
  int doublings_ = 0;
};

// The operations on one slot, in order. A slot queue is with at most one server at a time, and a
// refused operation returns to its front. So no operation passes another on its key, even if the
// slot moves.
struct SlotQueue {
  enum class Stage : uint8_t {
    kIdle,    // Empty.
    kReady,   // In a queue's `ready`.
    kSent,    // In the `slot_queues` of one SentBatch.
    kParked,  // Waiting to try again.
  };

  // Forgets that it was refused.
  void ClearRefusal() {
    refusal.reset();
    backoff = {};
  }
  void MarkIdle() {
    ClearRefusal();
    stage = Stage::kIdle;
  }

  OperationList waiting;
  std::unique_ptr<v1::Error> refusal;  // The last refusal, until an operation gets through.
  OperationList* sent = nullptr;       // While kSent: the batch that carries its first operations.
  Backoff backoff;
  Slot slot{};
  Stage stage = Stage::kIdle;
};

// A batch that the server has not answered.
struct SentBatch {
  int size = 0;
  // The operations that still want an answer. Those of one slot are adjacent.
  OperationList operations;
  std::vector<SlotQueue*> slot_queues;
};

// The work for one server, and the stream that carries it. Several batches may be under way, but no
// two carry the same slot. Otherwise the server could refuse an operation in one batch and run a
// later one on its key in the next.
struct ServerQueue {
  bool has_work() const { return !ready.empty() || !backup_reads.empty(); }
  bool wants_answers() const {
    return std::ranges::any_of(sent,
                               [](const SentBatch& each) { return !each.operations.empty(); });
  }

  // Notes that `operation` has become ready to leave.
  void NoteReady(const PendingOperation& operation) { ready_work += 1 + operation.bytes / kKiB; }

  // Moves what is ready, up to the bounds of a batch, to the end of `sent`, and adds it to `batch`.
  // False if there is nothing. The batch only borrows its operations, so ReturnOperations must
  // follow.
  bool BuildBatch(v1::BatchRequest& batch);
  static void ReturnOperations(v1::BatchRequest& batch);

  std::string address;

  StreamId stream = StreamId::kNone;
  bool opened = false;
  bool woken = false;
  std::string failure;  // Why the last stream ended, until another opens.
  Instant reopen_at;
  Backoff backoff;

  std::deque<SlotQueue*> ready;
  OperationList backup_reads;
  bool backup_reads_first = false;  // Alternates, so that neither kind of work starves the other.
  // Roughly how much is ready: 1 for each slot or backup read, and 1 for each KiB.
  size_t ready_work = 0;

  // Since when a stream has been opening, or the server has owed an answer and given none.
  Instant waiting_since;
  std::deque<SentBatch> sent;  // The oldest first, as the server answers them.
};

}  // namespace thermos
