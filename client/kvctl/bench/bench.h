// The parts of `kvctl bench`.
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "client/kvctl/bench/load/transport.h"
#include "client/kvctl/bench/load/workload.h"
#include "client/kvctl/cli/command_line.h"

namespace thermos::kvctl {

// While the keys are loaded, the flags that slow a client down on purpose do not apply.
enum class BenchPhase { kLoading, kMeasuring };

// The workload must outlive the transport.
using TransportOpener = absl::StatusOr<std::unique_ptr<Transport>> (*)(const ParsedCommand&,
                                                                       const Workload&, BenchPhase);

// Opens a transport to a Thermos cluster, over gRPC.
absl::StatusOr<std::unique_ptr<Transport>> OpenGrpc(const ParsedCommand& command,
                                                    const Workload& workload, BenchPhase phase);

// Opens a transport to the server that --resp names, or to all primaries of its cluster.
absl::StatusOr<std::unique_ptr<Transport>> OpenResp(const ParsedCommand& command,
                                                    const Workload& workload, BenchPhase phase);

// Loads the keys, measures and prints the result.
absl::Status BenchOver(TransportOpener open, const ParsedCommand& command);

absl::Status Bench(const ParsedCommand& command);

}  // namespace thermos::kvctl
