// The bytes of the master's file. docs/formats.md describes them.
//
//   | "THERMMAP" | format: 4 | a thermos.internal.ClusterMap | XXH3 of all before it: 8 |
#pragma once

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "common/map/cluster_map.h"

namespace thermos {

std::string EncodeMapFile(const ClusterMap& map);

// FAILED_PRECONDITION for a newer format, and DATA_LOSS for damage.
absl::StatusOr<ClusterMap> DecodeMapFile(std::string_view bytes);

}  // namespace thermos
