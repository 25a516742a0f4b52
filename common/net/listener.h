// The listening sockets of a port.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "absl/status/statusor.h"
#include "common/net/loop.h"
#include "common/net/socket.h"

namespace thermos::net {

// Once it has started, it belongs to its loop's thread.
class Listener final : private Loop::Watcher {
 public:
  // Binds each address of the host that this machine has, and fails if any is taken. The error
  // names the address. Clients that connect wait for Start.
  static absl::StatusOr<std::unique_ptr<Listener>> Bind(const HostPort& address);
  ~Listener();

  // With the port that was bound.
  const HostPort& address() const { return address_; }

  // Gives `receiver` a socket for each client, with the TLS of security::ThisServer() and, if that
  // has tokens, within the limits of PendingLogins.
  void Start(Loop& loop, std::function<void(std::unique_ptr<Socket>)> receiver);
  // Like Start, but without TLS or a limit on logins. `receiver` takes over a non-blocking
  // descriptor.
  void StartPlain(Loop& loop, std::function<void(int descriptor)> receiver);

 private:
  explicit Listener(HostPort address) : address_(std::move(address)) {}

  // Returns 0 or the error.
  int Listen(Endpoint endpoint);
  void OnEvents(uint32_t /*events*/) override { Accept(); }
  void Accept();
  // Returns how soon to accept again, or nothing if no client is left waiting.
  std::optional<Duration> AcceptFrom(int descriptor);

  HostPort address_;
  std::vector<int> descriptors_;
  Loop* loop_ = nullptr;
  std::function<void(int)> receiver_;
  std::shared_ptr<PendingLogins> logins_;
  std::optional<Timer> timer_;
};

}  // namespace thermos::net
