// What a router keeps for each slot and for each server.
#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <memory>
#include <string>
#include <vector>

#include "client/router/call.h"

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
    kReady,   // In a link's `ready`.
    kSent,    // In a link's `sent_lanes`.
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

// The way to one server, on which one batch is under way at a time.
struct ServerLink {
  bool has_work() const { return !ready.empty() || !backup_reads.empty(); }

  // Moves what is ready, up to the bounds of a batch, to `sent`, and adds it to `batch`. The batch
  // only borrows its operations, so ReturnOperations must follow.
  void Gather(v1::BatchRequest& batch);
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

  // Since when a stream has been opening, or a batch has been under way.
  Instant waiting_since;
  int sent_size = 0;  // 0 if no batch is under way.
  // What of that batch still wants an answer. Each lane's operations lie together.
  OperationList sent;
  std::vector<SlotLane*> sent_lanes;
};

}  // namespace thermos
