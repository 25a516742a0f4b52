// Limits that clients can see. kv.proto states them too.
#pragma once

#include <cstddef>
#include <cstdint>

namespace thermos {

inline constexpr size_t kKiB = 1024;
inline constexpr size_t kMiB = 1024 * kKiB;

inline constexpr size_t kMaxKeyBytes = 64 * kKiB;
inline constexpr size_t kMaxValueBytes = 64 * kMiB;
// The largest pub/sub message. It is half of what a subscriber may leave unread.
inline constexpr size_t kMaxPublishedBytes = 16 * kMiB;
inline constexpr size_t kDatabases = 16;
// The most elements in one collection. Memory usually runs out first.
inline constexpr size_t kMaxElements = 4'000'000'000;
inline constexpr uint64_t kMaxTtlMillis = uint64_t{1} << 62;
inline constexpr size_t kMaxBatchOperations = 65536;
inline constexpr size_t kMaxBatchResultBytes = 64 * kMiB;
inline constexpr uint32_t kMaxScanLimit = 100'000;

// How many hot keys can be listed, and how much of each.
inline constexpr size_t kMaxHotKeys = 100;
inline constexpr size_t kMaxHotKeyBytes = 256;

// Room for a put that carries two values of the largest size: the new and the expected.
inline constexpr size_t kMaxMessageBytes = 160 * kMiB;

// What all the clients of a port may make a server hold, however much memory it has.
inline constexpr size_t kMaxClientBytes = 1024 * kMiB;

inline constexpr uint32_t kMaxDataShards = 12;
inline constexpr uint32_t kMaxParityShards = 3;

}  // namespace thermos
