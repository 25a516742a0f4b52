// The Redis port of either server: its listener, and its connections on each loop.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "common/net/listener.h"
#include "common/redis/connection.h"

namespace thermos::redis {

// Destroy it after the loops have stopped, and before they are destroyed.
class Server {
 public:
  // Or fewer, if the process may not open that many descriptors. docs/redis.md states it too.
  static constexpr size_t kMaxClients = 50'000;

  Server(std::unique_ptr<net::Listener> listener, PortKind kind, net::ClientMemory& memory,
         size_t max_clients = kMaxClients);

  // Set its map and its figures before Start.
  Port& port() { return port_; }

  // Call before the loops start. Clients are dealt out to them in turn. `make_backend` makes what
  // runs the commands of the loop with that index. TLS and tokens are security::ThisServer()'s.
  void Start(const net::Loops& loops,
             const std::function<std::unique_ptr<Backend>(size_t loop)>& make_backend);

  // Takes no more clients, and ends each connection between two requests, outside any transaction.
  // Returns when all have ended, or at `deadline`. Not for a thread of the loops.
  void Drain(Instant deadline);

 private:
  void Accept(std::unique_ptr<net::Socket> socket);
  void AwaitLastReplies(Instant deadline) const;

  Port port_;
  std::unique_ptr<net::Listener> listener_;
  const net::Loops* loops_ = nullptr;
  std::vector<std::unique_ptr<ConnectionSet>> connections_;  // By loop.
  size_t accepted_ = 0;
  std::atomic<size_t> arriving_ = 0;  // Accepted, and on their way to their loops.
  std::optional<net::Timer> pause_timer_;
};

// Binds what --resp_listen says, or gives null if that is empty. A failure ends the process.
std::unique_ptr<net::Listener> ListenOrExit(std::string_view flag);

}  // namespace thermos::redis
