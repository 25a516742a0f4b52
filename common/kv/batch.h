// A batch of the gRPC API, from its bytes to the bytes of its response.
#pragma once

#include <span>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "common/base/clock.h"
#include "common/kv/wire.h"

namespace thermos {

// The service that has read a batch derives from this, and a KvBackend runs it. It can be used
// again once it has been answered. For one loop's thread, except where stated.
class KvBatch {
 public:
  virtual ~KvBatch() = default;

  // About what an operation takes while it waits, beyond its own bytes and its result.
  static constexpr size_t kBytesPerOperation = 192;
  // Checks the number of operations in an encoded v1::BatchRequest without expanding them.
  static absl::StatusOr<size_t> CountOperations(std::string_view encoded);

  // Takes views of a v1::BatchRequest or, given a `kind`, of that one request. Operations that are
  // invalid, or that write without `may_write`, are answered here. Fails if it is malformed.
  absl::Status Parse(std::string_view encoded, v1::Operation::KindCase kind, bool may_write);
  // Once it has been answered: the whole v1::BatchResponse.
  std::string_view FinishResponse();

  // For the backend. The operations are valid, and may be none.
  std::span<const OperationView> operations() const { return operations_; }
  // The v1::BatchRequest of those.
  v1::BatchRequest ToRequest() const;
  uint64_t cluster_id() const { return cluster_id_; }
  bool skip_recovering() const { return skip_recovering_; }
  // The backend appends a result for each operation.
  ByteBuffer& results() { return results_; }
  void RefuseAll(v1::Error::Code code, std::string_view message);

  // When the caller must have its answer.
  virtual Instant deadline() const = 0;
  // Any thread may ask.
  virtual bool CallerHasGone() const = 0;
  // Tries to set aside room for results of `bytes` in all.
  virtual bool Reserve(size_t bytes) = 0;
  // Optional: every operation has taken effect or failed, so the caller's next batch may start.
  virtual void OnRan() = 0;
  // The backend is done with the batch. This may destroy it.
  virtual void OnAnswered() = 0;

 private:
  // Keeps the last operation, or answers it. It was the request's `index`th.
  void Check(size_t index, bool may_write);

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
