// The log lane's way through the peers' Redis ports.
#pragma once

#include <functional>
#include <memory>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "cacheserver/node/node.h"

namespace thermos {

// gRPC hands each message from thread to thread, which costs several times what the writes in it
// do. A Redis port reads it on a thread that has clients waiting for it. So while a peer's Redis
// port answers promptly, the log goes there as CLUSTER LOG, and otherwise on its gRPC stream. To
// the node, each change between the two is a broken stream.
//
// Thread-safe.
class LogShortcuts {
 public:
  // `wake` must see to the peer's log lane, which has just changed its way.
  LogShortcuts(Node& node, std::function<void(ServerId)> wake);
  ~LogShortcuts();

  // Keeps trying for a shortcut to each of these, and to no others. Waits for no role's lock.
  void Follow(const std::vector<ServerInfo>& peers);

  // Sends what the node has for `peer`, now or when the socket has room. False without a shortcut.
  bool Send(ServerId peer);
  // Node::TakePeerMessage for the gRPC stream, which gets nothing while there is a shortcut.
  bool TakeForStream(ServerId peer, internal::PeerMessage& message);

  // From then on it calls the node only from the two methods above.
  void Stop();

 private:
  struct State;

  const std::unique_ptr<State> state_;
};

// The other end: hands the node what came with a CLUSTER LOG. The caller ends the turn.
absl::Status ReceiveFromShortcut(Node& node, std::string_view bytes);

}  // namespace thermos
