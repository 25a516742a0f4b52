// The work that a router holds: calls, and their operations.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <vector>

#include "absl/functional/function_ref.h"
#include "common/base/clock.h"
#include "common/base/ids.h"
#include "thermos/v1/kv.pb.h"

namespace thermos {

struct PendingCall;

// A node of a circular, doubly linked list. A node that is in no list points to itself.
class ListNode {
 public:
  ListNode() = default;
  ListNode(const ListNode&) = delete;
  ListNode& operator=(const ListNode&) = delete;

  void Unlink() {
    previous_->next_ = next_;
    next_->previous_ = previous_;
    previous_ = next_ = this;
  }

 private:
  friend class OperationList;

  void MoveBefore(ListNode& node) {
    Unlink();
    previous_ = node.previous_;
    next_ = &node;
    previous_->next_ = node.previous_ = this;
  }

  ListNode* previous_ = this;
  ListNode* next_ = this;
};

// One operation of a call. Until it is finished it is in exactly one list: that of the queue where
// it waits, or of the batch that carries it.
struct PendingOperation : ListNode {
  enum class Stage : uint8_t { kWaiting, kSent, kFinished };

  PendingCall* call = nullptr;
  v1::Operation* request = nullptr;
  std::unique_ptr<v1::Result> result;  // Once it is finished.
  uint32_t bytes = 0;
  uint32_t position = 0;  // In the batch that carries it.
  Slot slot{};
  Stage stage = Stage::kWaiting;
  bool writes = false;
  bool shares_position = false;  // An equal read has the same position, and one result serves both.
  bool for_backup = false;
  bool overtaken = false;  // A later operation on its key may have run, so it cannot be retried.
};

// An intrusive list, which does not own its operations. Adding an operation takes it out of the
// list that it was in.
class OperationList {
 public:
  bool empty() const { return ends_.next_ == &ends_; }

  // Each is null where there is none.
  PendingOperation* front() { return AsOperation(ends_.next_); }
  PendingOperation* back() { return AsOperation(ends_.previous_); }
  PendingOperation* After(PendingOperation& operation) { return AsOperation(operation.next_); }
  PendingOperation* Before(PendingOperation& operation) { return AsOperation(operation.previous_); }

  void PushBack(PendingOperation& operation) { operation.MoveBefore(ends_); }
  void PushFront(PendingOperation& operation) { operation.MoveBefore(*ends_.next_); }

  // `visit` may finish or move the operation that it is given, but no other of this list.
  void ForEach(absl::FunctionRef<void(PendingOperation&)> visit) {
    for (PendingOperation* operation = front(); operation != nullptr;) {
      PendingOperation* const next = After(*operation);
      visit(*operation);
      operation = next;
    }
  }

 private:
  PendingOperation* AsOperation(ListNode* node) {
    return node == &ends_ ? nullptr : static_cast<PendingOperation*>(node);
  }

  ListNode ends_;
};

struct FinishedCall {
  std::function<void(v1::BatchResponse&&)> done;
  v1::BatchResponse response;
};

// One batch, as it was submitted.
struct PendingCall {
  v1::BatchRequest request;
  FinishedCall outcome;
  std::vector<PendingOperation> operations;
  size_t unfinished = 0;
  size_t request_bytes = 0;
  size_t result_bytes = 0;
  std::multimap<Instant, PendingCall>::iterator place;
};

// Owns the unfinished calls. A call is destroyed as its last operation is finished.
class CallTable {
 public:
  CallTable(size_t max_operations, size_t max_bytes, size_t max_result_bytes)
      : max_operations_(max_operations),
        max_bytes_(max_bytes),
        max_result_bytes_(max_result_bytes) {}

  // Passes the valid operations to `admit` in order, which must put each in a list and finish none.
  // The others are finished with an error, and all are if there is no room.
  void Add(v1::BatchRequest batch, Instant deadline, std::function<void(v1::BatchResponse&&)> done,
           absl::FunctionRef<void(PendingOperation&)> admit);

  // Fails all operations of a batch without adding it to the table.
  void Refuse(const v1::BatchRequest& batch, std::function<void(v1::BatchResponse&&)> done,
              v1::Error::Code code, std::string_view message);

  // Finishes `operation` with the server's result. It takes `result`, or copies it if other
  // operations share it. A read fails instead if the results would pass their limits, because one
  // value may be copied for thousands of equal reads (R15).
  void Finish(PendingOperation& operation, std::unique_ptr<v1::Result>& result);
  void Fail(PendingOperation& operation, v1::Error::Code code, std::string_view message);

  // Passes the unfinished operations of the calls due by `now` to `fail`, which must finish each.
  void Expire(Instant now, absl::FunctionRef<void(PendingOperation&)> fail);

  bool empty() const { return calls_.empty(); }
  std::vector<FinishedCall> TakeFinished();

 private:
  void MarkFinished(PendingOperation& operation);
  void CountFinished(PendingCall& call, size_t operations);

  const size_t max_operations_;
  const size_t max_bytes_;
  const size_t max_result_bytes_;
  size_t operations_ = 0;
  size_t bytes_ = 0;
  size_t result_bytes_ = 0;                    // Of all calls, until they are taken.
  size_t finished_result_bytes_ = 0;           // The part of that in finished_.
  std::multimap<Instant, PendingCall> calls_;  // By deadline.
  std::vector<FinishedCall> finished_;
};

}  // namespace thermos
