// The streams between two cacheservers.
#pragma once

#include <compare>
#include <cstdint>

#include "common/base/ids.h"
#include "common/base/limits.h"

namespace thermos {

// The most bulk data in one message.
inline constexpr size_t kMessageBytes = kMiB;
// The most log in one message. This much stays in the processor's cache while it is copied, and
// fits the buffers that both ends keep.
inline constexpr size_t kLogBytesPerMessage = 96 * kKiB;

// Each lane has its own streams, so that a copy never delays the log, and nothing delays a lease.
enum class Lane { kLog, kBulk, kLease, kStep };

// The groups that two servers share and that one loop owns on each. Group g belongs to loop g % n
// of a server with n loops, so these are the groups with one remainder modulo the least common
// multiple of the two servers' numbers. Between servers of 4 loops there are 4 routes, and between
// one of 2 and one of 3 there are 6. No message ever has to change loops.
struct Route {
  ServerId peer{};
  uint32_t residue = 0;

  auto operator<=>(const Route&) const = default;
};

// A route has a log stream and a bulk stream. Two servers have one lease stream, with residue 0.
// A step stream goes one way, and its residue is the loop that sends.
struct PeerStreamId {
  Route route;
  Lane lane{};

  auto operator<=>(const PeerStreamId&) const = default;
};

}  // namespace thermos
