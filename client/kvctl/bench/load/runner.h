// Keeps a transport's connections busy, and times the batches.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "client/kvctl/bench/load/batch.h"
#include "client/kvctl/bench/load/batch_generator.h"
#include "client/kvctl/bench/load/histogram.h"
#include "client/kvctl/bench/load/transport.h"
#include "common/base/clock.h"

namespace thermos::kvctl {

struct LoadOptions {
  size_t clients = 1;
  // How many batches each client has under way. The transport gets that many consecutive
  // connections for each client.
  size_t batches = 1;
  // Without a duration, the run lasts until the generator has no more batches, or an operation
  // fails.
  std::optional<Duration> duration;
  // Operations a second. Each batch is then due at a fixed time, and its latency counts from that
  // time, however late it is sent; so a stall counts for every batch that it holds up. With 0, a
  // batch is sent as soon as a connection is free, and its latency counts from then.
  uint64_t rate = 0;
  // The run fails if a batch waits longer than this for a connection, or for its replies.
  Duration timeout{};
  std::function<void(const ReplyCounts&)> on_progress;  // Optional.
};

struct Measurement {
  ReplyCounts counts;
  Histogram latency_us;  // Of batches.
  double seconds = 0;
  std::vector<uint64_t> passed_by_second;
  absl::Status cut_short;  // Why the run ended early, if it did.
};

// `transport` must have no connections yet. Fails only if they cannot be made.
absl::StatusOr<Measurement> RunLoad(BatchGenerator generator, Transport& transport,
                                    const LoadOptions& options, const Clock& clock);

}  // namespace thermos::kvctl
