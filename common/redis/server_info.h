// What INFO, MEMORY STATS and LATENCY HISTOGRAM say, under Redis's names.
#pragma once

#include <string_view>

#include "common/redis/session.h"
#include "common/redis/syntax/codec.h"

namespace thermos::redis {

// The Redis whose behaviour the commands have. Clients decide from it what they may send.
inline constexpr std::string_view kRedisVersion = "7.0.15";

inline const char* ModeOf(const Port& port) {
  return port.is_cluster_node() ? "cluster" : "standalone";
}

void WriteInfo(Args sections, const Port& port, ReplyWriter& out);
void WriteMemoryStats(const Port& port, ReplyWriter& out);
// Of the commands with these names, or of all.
void WriteLatencyHistograms(Args names, const Port& port, ReplyWriter& out);

}  // namespace thermos::redis
