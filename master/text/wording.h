// Phrases that the master's messages to operators share.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "common/map/cluster_map.h"

namespace thermos {

// "1 group", "2 groups".
std::string CountOf(size_t count, const char* noun);

// "s1, s2", cut short if there are many.
std::string ListNames(const std::vector<std::string>& names);

// "3+2 coding".
std::string CodingName(size_t data_shards, size_t parity_shards);

// "cluster 00c0ffee00c0ffee".
std::string ClusterName(ClusterId id);

// The cluster, its shape and its version.
std::string DescribeMap(const ClusterMap& map);

}  // namespace thermos
