// The Kv service, the same on a cacheserver and on a master.
#pragma once

#include <functional>

#include "common/base/clock.h"
#include "common/base/limits.h"
#include "common/rpc/server.h"
#include "thermos/v1/kv.pb.h"

namespace thermos::rpc {

inline constexpr Method<v1::BatchRequest, v1::BatchResponse> kKvPipeline{"/thermos.v1.Kv/Pipeline"};

// Runs a batch, waiting at most `patience`, and calls `done` once with a result for each operation:
// from any thread, perhaps before it returns. It must not block. The batch has from 1 to
// kMaxBatchOperations operations, which the backend validates (common/kv/operation.h).
using KvBackend = std::function<void(v1::BatchRequest&& batch, Duration patience,
                                     std::function<void(v1::BatchResponse&&)> done)>;

// Ends each Pipeline stream with ABORTED after the batch that it is running. Returns when no batch
// has run or been unread for a moment, or at `deadline`.
using KvDrain = std::function<void(Instant deadline)>;

// Adds every method of Kv to the main loop. A Pipeline stream gives the backend one batch at a
// time, so its batches take effect in order. The backend never sees what the caller's role forbids.
// While the unanswered batches take `max_held_bytes`, further ones get TRY_LATER. So do those that
// read while as much in replies is unread, and then the callers who are slow to read are cut off.
KvDrain AddKvService(Server& server, KvBackend backend, size_t max_held_bytes = kMaxClientBytes,
                     const Clock& clock = SystemClock());

}  // namespace thermos::rpc
