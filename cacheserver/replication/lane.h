#pragma once

namespace thermos {

// A server has three one-way streams to each peer, so that a copy never delays the log, and nothing
// delays a lease: that lane is read and written without any role's lock.
enum class Lane { kLog, kBulk, kLease };
inline constexpr Lane kLanes[] = {Lane::kLog, Lane::kBulk, Lane::kLease};

}  // namespace thermos
