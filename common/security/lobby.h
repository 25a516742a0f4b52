// Keeps strangers from using up a server.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <mutex>
#include <string>
#include <vector>

#include "common/base/clock.h"
#include "common/base/limits.h"
#include "common/process/ticker.h"

namespace thermos::security {

// The connections of one port that have not yet shown a token. It bounds how many they are, how
// long they stay and how much they send, whatever the code that reads them would put up with.
//
// It ends one by shutting its socket down, which the owner takes for the other end's doing. An
// owner may close its socket at any time without a word. Thread-safe.
class Lobby {
 public:
  // docs/security.md states these too. A seat in a TLS handshake takes about 100 KiB.
  static constexpr size_t kSeats = 256;
  static constexpr Duration kLongestStay = std::chrono::seconds(10);
  // When all seats are taken. Ample for a handshake, so a rush of real clients only queues.
  static constexpr Duration kLongestStayWhenFull = std::chrono::seconds(1);
  // For all together. A gRPC client sends up to 4 MiB of a call before the server can look at it.
  static constexpr size_t kMaxReceivedBytes = 16 * kMiB;
  // Even loopback carries little more than that limit in this time.
  static constexpr Duration kCheckInterval = std::chrono::milliseconds(10);

  Lobby();

  // While it is, accept nothing, and ask again after kCheckInterval.
  bool full() const { return size_ >= kSeats; }
  bool empty() const { return size_ == 0; }

  // `address` is the other end's, in any form that Leave is given too.
  void Enter(std::string address, int socket);
  void Leave(const std::string& address);

 private:
  struct Stranger {
    std::string address;
    int socket = -1;
    ino_t inode = 0;  // Tells the socket from a later one with the same descriptor.
    Instant entered_at;
    size_t received_bytes = 0;
  };

  // Returns when to check again.
  Duration Check();

  std::mutex mutex_;
  std::vector<Stranger> strangers_;
  std::atomic<size_t> size_ = 0;
  Ticker ticker_;  // Last, so that it ends first.
};

}  // namespace thermos::security
