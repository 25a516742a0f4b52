// The lines that the master logs when the map changes.
#pragma once

#include <string>
#include <vector>

#include "common/map/cluster_map.h"

namespace thermos {

// Returns a line for each event, however many groups it touches. The stages of a recovery get none.
std::vector<std::string> DescribeChange(const ClusterMap& before, const ClusterMap& after);

}  // namespace thermos
