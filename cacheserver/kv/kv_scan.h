// The scan of the gRPC API.
#pragma once

#include <algorithm>

#include "cacheserver/request/keyspace.h"
#include "common/kv/wire.h"

namespace thermos {

// The time to live in milliseconds. It is at least 1 for a key that expires, because 0 means never.
inline uint64_t TimeToLive(const Object& object, UnixMillis now) {
  return object.expires_at == kNeverExpires ? 0 : std::max<UnixMillis>(object.expires_at - now, 1);
}

// Reads one page. Any version of the cluster's map will do.
void RunScan(const OperationView& scan, const ClusterMap& map, PartitionKeyspace& keyspace,
             v1::ScanResponse& response);

}  // namespace thermos
