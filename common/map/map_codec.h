// The cluster map on the wire and on disk.
#pragma once

#include "absl/status/statusor.h"
#include "common/map/cluster_map.h"
#include "thermos/internal/map.pb.h"

namespace thermos {

internal::Server ToProto(const ServerInfo& server);
internal::ClusterMap ToProto(const ClusterMap& map);

ServerInfo FromProto(const internal::Server& server);

// Fails, naming the fault, unless the map is one that a master could have made.
absl::StatusOr<ClusterMap> FromProto(const internal::ClusterMap& proto);

}  // namespace thermos
