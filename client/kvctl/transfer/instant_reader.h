// Reads every key of a cluster as it was at one instant.
#pragma once

#include "absl/status/statusor.h"
#include "client/kvctl/cli/command_line.h"
#include "thermos/internal/snapshot_file.pb.h"

namespace thermos::kvctl {

// A failure is INVALID_ARGUMENT, and ends the reading.
class InstantSink {
 public:
  // Comes before the first page of each try. The pages of earlier tries must be dropped.
  virtual absl::Status Begin() = 0;
  // It may move from the page.
  virtual absl::Status Add(v1::SnapshotPage& page) = 0;

 protected:
  ~InstantSink() = default;
};

// If a partition changes hands meanwhile, it says so on standard error and starts again.
absl::StatusOr<internal::SnapshotSummary> ReadInstant(const ParsedCommand& command,
                                                      InstantSink& sink);

}  // namespace thermos::kvctl
