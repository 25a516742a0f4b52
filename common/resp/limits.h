// What the Redis port lets one request or reply be. docs/redis.md states these too.
#pragma once

#include <chrono>
#include <cstddef>

#include "common/base/limits.h"

namespace thermos::resp {

// For a request, and for all that a transaction queues: the largest value, with room to spare.
inline constexpr size_t kMaxRequestBytes = 80 * kMiB;
inline constexpr size_t kMaxArguments = size_t{1} << 20;

// As in Redis.
inline constexpr size_t kMaxInlineBytes = 64 * kKiB;

// Room for two of the largest values. A server with little memory has lower limits on both requests
// and replies.
inline constexpr size_t kMaxReplyBytes = 160 * kMiB;

// Large replies to a pipeline are built, and leave, about this much at a time.
inline constexpr size_t kRoundReplyBytes = kMiB;

// For all that a client sends until it has logged in: HELLO with the longest token and name.
inline constexpr size_t kMaxBytesBeforeLogin = 2 * kKiB;

// For a client's name, and its library's. CLIENT LIST repeats them for every connection.
inline constexpr size_t kMaxNameBytes = kKiB;

// For the keys that one client watches, each counted with about what it takes to track it.
inline constexpr size_t kMaxWatchedBytes = 4 * kMiB;
inline constexpr size_t kWatchOverheadBytes = 64;

// For WAIT, whatever its timeout.
inline constexpr std::chrono::milliseconds kLongestWait = std::chrono::seconds(10);

}  // namespace thermos::resp
