// The listening sockets of a server with tokens. Private to this folder.
#pragma once

#include <functional>
#include <thread>
#include <vector>

#include "absl/status/statusor.h"
#include "common/process/address.h"
#include "common/security/lobby.h"

namespace thermos::rpc {

// Accepts connections in gRPC's stead, which would take any number from anybody and keep them for
// ever. Each goes into the lobby, and none is accepted while that is full.
class Door {
 public:
  // Takes a connected, non-blocking socket, and the one that accepted it.
  using Receiver = std::function<void(int socket, int listener)>;

  explicit Door(security::Lobby& lobby) : lobby_(lobby) {}
  // Returns when the receiver is called no more.
  ~Door();

  // On each address of the host that this machine has. Returns the port, or the cause of failure.
  absl::StatusOr<uint16_t> Listen(HostPort address);
  void Open(Receiver receiver);

 private:
  // Until the listeners are shut down.
  void Run(const Receiver& receiver);
  // False if it is no use to try again at once.
  bool AcceptOne(int listener, const Receiver& receiver);

  security::Lobby& lobby_;
  std::vector<int> listeners_;
  std::thread thread_;
};

}  // namespace thermos::rpc
