#pragma once

#include <cstddef>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "client/kvctl/bench/load/batch.h"
#include "common/base/clock.h"

namespace thermos::kvctl {

// The connections of one run, in some protocol. Each leads to one server and carries one batch at
// a time. A failure ends the run. Not thread-safe.
class Transport {
 public:
  virtual ~Transport() = default;

  virtual const Layout& layout() const = 0;

  // Adds a connection. They are numbered from 0.
  virtual absl::Status Connect(size_t server) = 0;

  // Does not wait. `batch` must stay as it is until Poll has finished it, or is called no more.
  virtual absl::Status Send(size_t connection, const Batch& batch) = 0;

  // Waits at most `max_wait` for replies, checks them and adds them to `counts`. Calls `finished`
  // with each connection whose batch has all its replies.
  virtual absl::Status Poll(Duration max_wait, ReplyCounts& counts,
                            absl::FunctionRef<void(size_t)> finished) = 0;
};

}  // namespace thermos::kvctl
