// Counts what an import would write, and estimates the memory that this takes.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <utility>

#include "absl/status/status.h"
#include "client/kvctl/transfer/loading/cluster_shape.h"
#include "client/kvctl/transfer/loading/omissions.h"
#include "client/kvctl/transfer/loading/record_sink.h"

namespace thermos::kvctl {

class ImportEstimate {
 public:
  // Keys that have expired by `now` are only counted.
  explicit ImportEstimate(UnixMillis now) : now_(now) {}

  // The parts of a collection must come together. It counts once the last has come.
  void Add(const Record& record);
  // Returns a sink that adds records to this estimate, and the rest to `omissions`.
  RecordSink Sink(Omissions& omissions);

  // Fails if the keys cannot fit even in the best case, and the cluster does not evict.
  absl::Status CheckRoom(const ClusterShape& cluster) const;
  // The report of a dry run. `cluster` is empty if none could be reached.
  std::string Describe(const std::optional<ClusterShape>& cluster,
                       const Omissions& omissions) const;

 private:
  struct Tally {
    uint64_t keys = 0;
    uint64_t expiring = 0;
    uint64_t bytes = 0;  // As one copy takes them in a server.
  };

  Tally Total() const;
  std::string DescribeMemory(const ClusterShape& cluster) const;

  const UnixMillis now_;
  std::map<std::pair<uint32_t, v1::Elements::Type>, Tally> tallies_;  // By database and type.
  uint64_t expired_ = 0;
  uint64_t collection_bytes_ = 0;  // Of the parts so far.
  uint64_t largest_bytes_ = 0;
};

}  // namespace thermos::kvctl
