// Keeps clients without a token from using up a server.
#pragma once

#include <map>
#include <mutex>

#include "common/base/clock.h"

namespace thermos::net {

// The connections of one port that have not yet shown a token. It bounds how many they are and how
// long they stay; the port's protocol bounds what each may send. Thread-safe.
class PendingLogins {
 public:
  // docs/security.md states these too. A connection takes about 200 KiB at worst.
  static constexpr size_t kMaxCount = 128;
  static constexpr Duration kLongestStay = std::chrono::seconds(10);
  // Ample for a handshake, so a rush of real clients only queues.
  static constexpr Duration kLongestStayWhenFull = std::chrono::seconds(1);

  size_t count() const;
  void Add(int descriptor);
  // Call before the descriptor is closed, at the latest.
  void Remove(int descriptor);
  // Shuts down the sockets that have stayed too long. Their owners take that for a hang-up.
  void DropOverdue();

 private:
  mutable std::mutex mutex_;
  std::map<int, Instant> accepted_at_;  // By descriptor.
};

}  // namespace thermos::net
