// Runs Redis clients' commands on a node.
#pragma once

#include <functional>
#include <memory>
#include <string_view>

#include "absl/status/status.h"
#include "cacheserver/request/job.h"
#include "common/base/result_budget.h"
#include "common/map/cluster_map.h"
#include "common/redis/batch.h"

namespace thermos::redis {

// What the commands need of a Node.
struct NodeHandle {
  ServerInfo self;
  std::function<std::shared_ptr<const ClusterMap>()> map;
  std::function<void(std::shared_ptr<Job>)> submit;
  std::function<absl::Status(std::string_view message)> receive_log;
  ResultBudget* results = nullptr;
};

std::unique_ptr<Backend> NewNodeBackend(NodeHandle node, const Clock& clock);

}  // namespace thermos::redis
