// A cacheserver's metrics.
#pragma once

#include "cacheserver/node/node.h"
#include "common/metrics/page.h"

namespace thermos {

// Writes nothing until the node has a map.
void WriteNodeMetrics(const Node& node, metrics::Page& page);

}  // namespace thermos
