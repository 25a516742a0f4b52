// The listening sockets of a gRPC port. Private to this folder.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "common/process/address.h"
#include "common/security/lobby.h"

namespace thermos::rpc {

// Accepts on a thread of its own. gRPC's listener would never accept again once the process had
// been out of descriptors for a moment.
class Listener {
 public:
  // Takes over a connected, non-blocking socket.
  using Receiver = std::function<void(int socket, std::string address)>;

  // Binds each address of the host that this machine has, and fails if any is taken. An error is
  // only the cause.
  static absl::StatusOr<std::unique_ptr<Listener>> Bind(const HostPort& address);
  // Returns when the receiver is called no more.
  virtual ~Listener() = default;

  virtual uint16_t port() const = 0;

  // Pauses while `lobby`, which may be null, is full.
  virtual void Open(Receiver receiver, security::Lobby* lobby) = 0;
};

}  // namespace thermos::rpc
