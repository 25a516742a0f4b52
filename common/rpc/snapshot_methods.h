// The methods of the Snapshot service. Its users link proto_snapshot.
#pragma once

#include "common/rpc/method.h"
#include "thermos/v1/snapshot.pb.h"

namespace thermos::rpc {

inline constexpr Method<v1::BeginSnapshotRequest, v1::BeginSnapshotResponse> kSnapshotBegin{
    "/thermos.v1.Snapshot/Begin"};
inline constexpr Method<v1::SnapshotRequest, v1::SnapshotResponse> kSnapshotRead{
    "/thermos.v1.Snapshot/Read"};

}  // namespace thermos::rpc
