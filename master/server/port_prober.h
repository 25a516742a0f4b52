// Finds out whether anything still listens at a server's address.
#pragma once

#include <functional>
#include <memory>

#include "common/map/cluster_map.h"

namespace thermos {

// Connects on a thread of its own, and hangs up at once. Thread-safe.
class PortProber {
 public:
  // Calls `on_refused`, on that thread, for each probe that is turned away or finds no such host.
  explicit PortProber(std::function<void(ServerId)> on_refused);
  ~PortProber();

  // Does nothing while the last probe of that server is under way, which is for a second at most.
  void Probe(const ServerInfo& server);

 private:
  class Loop;

  const std::unique_ptr<Loop> loop_;
};

}  // namespace thermos
