// Whether a cacheserver should get clients, and whether a rolling update may go on to the next.
#pragma once

#include "absl/status/status.h"
#include "common/map/cluster_map.h"

namespace thermos {

// A server that starts is not ready until it has seen every group whole, which holds an update
// back. From then on the failures of others do not count, or one failure would take every server
// out of service. Not thread-safe.
class Readiness {
 public:
  struct Facts {
    const ClusterMap* map = nullptr;
    // The cluster has no data to protect yet, and the servers that it waits for may be started only
    // when this one is ready.
    bool awaits_forming = false;
    bool leaving = false;
  };

  explicit Readiness(ServerId self) : self_(self) {}

  // The error says what the server waits for.
  absl::Status Evaluate(const Facts& facts);

 private:
  const ServerId self_;
  bool has_seen_whole_ = false;
};

}  // namespace thermos
