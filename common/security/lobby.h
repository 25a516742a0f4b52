// Keeps strangers from using up a server.
#pragma once

#include <map>
#include <mutex>

#include "common/base/clock.h"
#include "common/process/ticker.h"

namespace thermos::security {

// The connections of one port that have not yet shown a token. It bounds how many they are and how
// long they stay; the port bounds what each may send.
//
// It ends one by shutting its socket down, which the owner takes for the other end's doing.
// Thread-safe.
class Lobby {
 public:
  // docs/security.md states these too. A seat takes about 200 KiB at worst.
  static constexpr size_t kSeats = 128;
  static constexpr Duration kLongestStay = std::chrono::seconds(10);
  // When all seats are taken. Ample for a handshake, so a rush of real clients only queues.
  static constexpr Duration kLongestStayWhenFull = std::chrono::seconds(1);
  // While it is full, accept nothing, and ask again after this long.
  static constexpr Duration kPauseWhenFull = std::chrono::milliseconds(10);

  Lobby();

  bool full() const;

  void Enter(int socket);
  // Call before the socket is closed, at the latest.
  void Leave(int socket);

 private:
  // Returns when to look again.
  Duration DropOverdue();

  mutable std::mutex mutex_;
  std::map<int, Instant> entered_at_;  // By socket.
  Ticker ticker_;                      // Last, so that it ends first.
};

}  // namespace thermos::security
