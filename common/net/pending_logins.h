// Keeps clients without a token from using up a server.
#pragma once

#include <map>
#include <mutex>

#include "common/base/clock.h"

namespace thermos::net {

// The connections of one port that have not yet shown a token. This class limits their number and
// their time, and the port's protocol limits what each may send. Thread-safe.
class PendingLogins {
 public:
  // docs/security.md states these too. A connection takes about 200 KiB at worst.
  static constexpr size_t kMaxCount = 128;
  static constexpr Duration kTimeout = std::chrono::seconds(10);
  // The time-out while there are kMaxCount. It is ample for a handshake, so a rush of real clients
  // is delayed and not dropped.
  static constexpr Duration kTimeoutWhenFull = std::chrono::seconds(1);

  size_t count() const;
  void Add(int descriptor);
  // Call when the client has logged in, or else before its descriptor is closed.
  void Remove(int descriptor);
  // Shuts down the sockets that have timed out. Their owners see that as a hang-up.
  void DropOverdue();

 private:
  mutable std::mutex mutex_;
  std::map<int, Instant> accepted_at_;  // By descriptor.
};

}  // namespace thermos::net
