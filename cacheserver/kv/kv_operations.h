// The operations of the gRPC API, as steps on a keyspace.
#pragma once

#include "cacheserver/request/job.h"
#include "common/kv/wire.h"

namespace thermos {

// Sets what a valid operation needs, and where it runs. The step views the operation.
void PlanOperation(const OperationView& operation, Step& step);

// Each appends a result of a v1::BatchResponse. Any version of the cluster's map will do.
void RunOperation(const OperationView& operation, const ClusterMap& map,
                  PartitionKeyspace& keyspace, ByteBuffer& results);
void RunBufferedOperation(const OperationView& operation, Buffer& buffer, ByteBuffer& results);
void AppendFailure(const Failure& failure, ByteBuffer& results);

}  // namespace thermos
