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

// One Kv.Pipeline stream. Never used again.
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

// The operations on one slot, in order. A lane is in one place at a time, and what is refused
// returns to its front, so no operation passes another on its key, wherever the slot goes.
struct SlotLane {
  enum class Stage : uint8_t {
    kIdle,    // Empty.
    kReady,   // In a queue's `ready`.
    kSent,    // In the `lanes` of one SentBatch.
    kParked,  // Waiting to try again.
  };

  // Forgets that it was refused.
  void Recover() {
    refusal.reset();
    backoff = {};
  }
  void Rest() {
    Recover();
    stage = Stage::kIdle;
  }

  OperationList waiting;
  std::unique_ptr<v1::Error> refusal;  // The last, unless an operation has got through since.
  OperationList* sent = nullptr;       // While kSent: the batch that carries its first operations.
  Backoff backoff;
  Slot slot{};
  Stage stage = Stage::kIdle;
};

// A batch that the server has not answered.
struct SentBatch {
  int size = 0;
  // What of it still wants an answer. Each lane's operations lie together.
  OperationList operations;
  std::vector<SlotLane*> lanes;
};

// The work for one server, and the stream that carries it. Several batches may be under way, but no
// two share a lane: the server may refuse an operation of one batch and run the next batch's.
struct ServerQueue {
  bool has_work() const { return !ready.empty() || !backup_reads.empty(); }
  bool wants_answers() const {
    return std::ranges::any_of(sent,
                               [](const SentBatch& each) { return !each.operations.empty(); });
  }

  // Notes that `operation` has become ready to leave.
  void Count(const PendingOperation& operation) { gathered += 1 + operation.bytes / kKiB; }

  // Moves what is ready, up to the bounds of a batch, to the end of `sent`, and adds it to `batch`.
  // False if there is nothing. The batch only borrows its operations, so ReturnOperations must
  // follow.
  bool Gather(v1::BatchRequest& batch);
  static void ReturnOperations(v1::BatchRequest& batch);

  std::string address;

  StreamId stream = StreamId::kNone;
  bool opened = false;
  bool woken = false;
  std::string failure;  // Why the last stream ended, until another opens.
  Instant reopen_at;
  Backoff backoff;

  std::deque<SlotLane*> ready;
  OperationList backup_reads;
  bool backup_reads_first = false;  // Alternates, so that neither kind of work starves the other.
  size_t gathered = 0;  // Roughly how much is ready: 1 for each lane or backup read, and each KiB.

  // Since when a stream has been opening, or the server has owed an answer and given none.
  Instant waiting_since;
  std::deque<SentBatch> sent;  // The oldest first, as the server answers them.
};

}  // namespace thermos
