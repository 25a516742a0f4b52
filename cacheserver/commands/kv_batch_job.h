// A batch of the gRPC API as a job.
#pragma once

#include <functional>
#include <memory>

#include "cacheserver/request/job.h"
#include "common/base/result_budget.h"
#include "common/map/cluster_map.h"
#include "thermos/v1/kv.pb.h"

namespace thermos {

// The job calls `done` with a result for each operation. `map` is any that the server has had, or
// null. Operations that are invalid, or meant for another cluster, fail without running.
std::shared_ptr<Job> MakeBatchJob(v1::BatchRequest batch, Duration patience,
                                  std::shared_ptr<const ClusterMap> map,
                                  std::function<void(v1::BatchResponse&&)> done,
                                  ResultBudget* budget = nullptr);

}  // namespace thermos
