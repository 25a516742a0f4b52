// The scan of the gRPC API.
#pragma once

#include <algorithm>

#include "cacheserver/request/keyspace.h"
#include "common/kv/wire.h"

namespace thermos {

// As the API has it: at least 1 for a key that expires, since 0 means never.
inline uint64_t TimeToLive(const Object& object, UnixMillis now) {
  return object.expires_at == kNeverExpires ? 0 : std::max<UnixMillis>(object.expires_at - now, 1);
}

// Reads one page. `map` is any that the cluster has had.
void RunScan(const OperationView& scan, const ClusterMap& map, PartitionKeyspace& keyspace,
             v1::ScanResponse& response);

}  // namespace thermos
