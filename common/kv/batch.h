// A batch of the gRPC API, from its bytes to the bytes of its response.
#pragma once

#include <span>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "common/base/clock.h"
#include "common/kv/wire.h"

namespace thermos {

// The Kv service derives from this class and fills it, and a KvBackend runs it. An object can be
// reused once it has been answered. Only one loop's thread may use it, except where stated.
class KvBatch {
 public:
  virtual ~KvBatch() = default;

  // About what an operation takes while it waits, beyond its own bytes and its result.
  static constexpr size_t kBytesPerOperation = 192;
  // Checks the number of operations in an encoded v1::BatchRequest without expanding them.
  static absl::StatusOr<size_t> CountOperations(std::string_view encoded);

  // Parses an encoded v1::BatchRequest or, if `kind` is set, a single request of that kind. The
  // batch keeps views of `encoded`. An operation that is invalid, or that writes without
  // `may_write`, gets its error here and never reaches the backend. Fails if the bytes are
  // malformed.
  absl::Status Parse(std::string_view encoded, v1::Operation::KindCase kind, bool may_write);
  // Returns the encoded v1::BatchResponse. Call it after the backend has answered.
  std::string_view FinishResponse();

  // The operations that the backend must run. All are valid, and there may be none.
  std::span<const OperationView> operations() const { return operations_; }
  // A copy of operations() as a v1::BatchRequest.
  v1::BatchRequest ToRequest() const;
  uint64_t cluster_id() const { return cluster_id_; }
  bool skip_recovering() const { return skip_recovering_; }
  // The backend appends a result for each operation.
  ByteBuffer& results() { return results_; }
  void RefuseAll(v1::Error::Code code, std::string_view message);

  virtual std::string_view caller_address() const = 0;
  // When the caller must have its answer.
  virtual Instant deadline() const = 0;
  // Whether the call has ended, so that nobody waits for the answer. Thread-safe.
  virtual bool CallerHasGone() const = 0;
  // Tries to set aside room for results of `bytes` in all.
  virtual bool Reserve(size_t bytes) = 0;
  // The backend may call this once every operation has taken effect or failed. The caller's next
  // batch can then start before this one is answered.
  virtual void OnRan() = 0;
  // The backend calls this when it has appended all results. The call may destroy the batch.
  virtual void OnAnswered() = 0;

 private:
  // Validates the operation that was parsed last, which has this `index` in the request. If it is
  // refused, it moves from `operations_` to `refusals_`.
  void CheckLast(size_t index, bool may_write);

  std::string_view encoded_;
  v1::Operation::KindCase kind_{};
  std::vector<OperationView> operations_;
  std::vector<std::pair<size_t, v1::Result>> refusals_;  // By index in the request.
  uint64_t cluster_id_ = 0;
  bool skip_recovering_ = false;
  ByteBuffer results_;
};

// Runs the batches of one loop.
class KvBackend {
 public:
  virtual ~KvBackend() = default;
  // Does not block. It may answer before it returns.
  virtual void Run(KvBatch& batch) = 0;
};

inline constexpr std::string_view kNoRoomForClients =
    "this server's memory for requests and replies is full; try again";

}  // namespace thermos
