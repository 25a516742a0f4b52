// The parts of `kvctl bench`.
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "client/kvctl/cli/command_line.h"
#include "client/kvctl/load/transport.h"
#include "client/kvctl/load/workload.h"

namespace thermos::kvctl {

// While the keys are loaded, the flags that slow a client down on purpose do not apply.
enum class BenchPhase { kLoading, kMeasuring };

// The workload must outlive the transport.
using TransportOpener = absl::StatusOr<std::unique_ptr<Transport>> (*)(const Invocation&,
                                                                       const Workload&, BenchPhase);

// To a Thermos cluster.
absl::StatusOr<std::unique_ptr<Transport>> OpenGrpc(const Invocation& call,
                                                    const Workload& workload, BenchPhase phase);

// To the server that --resp names, or to all primaries of its cluster.
absl::StatusOr<std::unique_ptr<Transport>> OpenResp(const Invocation& call,
                                                    const Workload& workload, BenchPhase phase);

// Loads the keys, measures and prints the result.
absl::Status BenchOver(TransportOpener open, const Invocation& call);

}  // namespace thermos::kvctl
