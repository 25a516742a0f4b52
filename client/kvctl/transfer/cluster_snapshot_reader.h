// Reads every key of a cluster as it was at one instant.
#pragma once

#include "absl/status/statusor.h"
#include "client/kvctl/cli/command_line.h"
#include "thermos/internal/snapshot_file.pb.h"

namespace thermos::kvctl {

// Receives the pages of a snapshot. A method that fails must return INVALID_ARGUMENT, which ends
// the reading without another try.
class SnapshotPageSink {
 public:
  // Comes before the first page of each try. The pages of earlier tries must be dropped.
  virtual absl::Status Begin() = 0;
  // It may move from the page.
  virtual absl::Status Add(v1::SnapshotPage& page) = 0;

 protected:
  ~SnapshotPageSink() = default;
};

// Gives `sink` every key. If a partition gets a new primary meanwhile, it says so on standard error
// and starts again.
absl::StatusOr<internal::SnapshotSummary> ReadClusterSnapshot(const ParsedCommand& command,
                                                              SnapshotPageSink& sink);

}  // namespace thermos::kvctl
