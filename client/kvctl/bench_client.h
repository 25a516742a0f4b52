#pragma once

#include <functional>

#include "absl/status/statusor.h"
#include "client/kvctl/cli/command_line.h"
#include "thermos/v1/kv.pb.h"

namespace thermos::kvctl {

// Runs a batch of gets and puts, on connections of its own, and gives a result for each.
using BenchClient = std::function<v1::BatchResponse(v1::BatchRequest)>;

// Over the Pipeline stream, with the client library.
absl::StatusOr<BenchClient> ConnectPipelined(const Invocation& call);

// With a call for each operation. It keeps its first slot map, and tries nothing again.
absl::StatusOr<BenchClient> ConnectUnary(const Invocation& call);

}  // namespace thermos::kvctl
