// The Redis port of either server: its sockets and threads.
#pragma once

#include <functional>
#include <memory>
#include <string_view>

#include "absl/status/statusor.h"
#include "common/base/limits.h"
#include "common/map/cluster_map.h"
#include "common/process/address.h"
#include "common/redis/batch.h"

namespace asio {
class io_context;
}  // namespace asio

namespace thermos::redis {

// What keeps clients from using up a server. docs/redis.md states these too.
struct ConnectionLimits {
  // Or fewer, if the process may not open that many descriptors.
  size_t max_clients = 50'000;

  // Many clients send a whole pipeline before they read a reply, so replies must be able to wait.
  // With this much unread, a client is served no further, and dropped if it reads nothing for
  // `stall_timeout`.
  size_t max_unsent_bytes = 64 * kMiB;
  Duration stall_timeout = std::chrono::seconds(10);

  // For unfinished requests, queued transactions and unread replies, of all clients together. The
  // client that takes the sum past it is dropped.
  size_t max_held_bytes = kMaxClientBytes;

  // For requests that came whole and wait for their replies, which a proxy holds three times. At
  // this limit no client is read, and TCP holds them back.
  size_t max_waiting_bytes() const { return max_held_bytes / 4; }
};

class Server {
 public:
  // Makes what runs the commands of the thread that runs `io`.
  using BackendFactory = std::function<std::unique_ptr<Backend>(asio::io_context& io)>;
  // How many of the `available` threads are to serve, now that the busiest of the `serving` ones
  // has used that share of a core. At least one.
  using ThreadPolicy =
      std::function<size_t(double busiest_share, size_t serving, size_t available)>;

  // Binds the port. Clients that connect wait for Start.
  static absl::StatusOr<std::unique_ptr<Server>> Listen(const HostPort& address, PortKind kind,
                                                        ConnectionLimits limits = {});

  // Closes the connections, and waits for the rounds that are under way: whatever the backends
  // need must still be running.
  virtual ~Server() = default;

  // With the port that was bound.
  virtual const HostPort& address() const = 0;

  // The open connections. Thread-safe.
  virtual size_t client_count() const = 0;

  // Where CONFIG GET finds the map, which may be null. Call before Start.
  virtual void ShowSettingsOf(std::function<std::shared_ptr<const ClusterMap>()> map) = 0;

  // Where INFO finds the keys, the memory and the work done. Call before Start.
  virtual void ShowFiguresOf(std::function<metrics::Figures()> figures) = 0;

  // For tests. Call before Start.
  virtual void SetThreadPolicy(ThreadPolicy policy) = 0;

  // Call at most once. The port takes its TLS and its tokens from security::ThisServer().
  virtual void Start(int threads, const BackendFactory& make_backend) = 0;

  // Takes no more clients, and ends each connection between two requests, outside any transaction.
  // Returns when all have ended, or at `deadline`. Call at most once, after Start.
  virtual void Drain(Instant deadline) = 0;
};

// Binds what --resp_listen says, or gives null if that is empty. A failure ends the process.
std::unique_ptr<Server> ListenOrExit(std::string_view flag, PortKind kind,
                                     ConnectionLimits limits = {});

}  // namespace thermos::redis
