// The JSON that the page reads. Only the page of the same binary depends on its form. Users' bytes
// are in hexadecimal, because JSON can hold only Unicode.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "common/diagnostics/slow_log.h"
#include "common/map/cluster_map.h"
#include "master/console/history.h"
#include "thermos/v1/admin.pb.h"

namespace thermos::console {

// What one master can tell of the cluster now.
struct Overview {
  std::string master;  // Its own address.
  bool leads = false;
  absl::StatusOr<v1::ClusterStatus> status;  // The leader's, or why that cannot be had.
  std::shared_ptr<const ClusterMap> map;     // Null if there is none.
};

std::string OverviewJson(const Overview& overview, const History& history, Instant now);

// Each is a list of `rows`, or a `note` that says why there is none.
std::string HotKeysJson(const absl::StatusOr<v1::HotKeys>& hot);
std::string SlowLogJson(const absl::StatusOr<std::vector<SlowCommand>>& commands);

}  // namespace thermos::console
