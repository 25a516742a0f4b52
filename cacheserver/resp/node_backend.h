// Runs Redis clients' commands on a node.
#pragma once

#include <functional>
#include <memory>

#include "cacheserver/request/job.h"
#include "common/map/cluster_map.h"
#include "common/resp/executor.h"

namespace thermos::resp {

// What the commands need of a Node.
struct NodeHandle {
  ServerInfo self;
  std::function<std::shared_ptr<const ClusterMap>()> map;
  std::function<void(std::shared_ptr<Job>)> submit;
};

std::unique_ptr<Backend> NewNodeBackend(NodeHandle node, const Clock& clock);

}  // namespace thermos::resp
