// What a simulated server or master has for its Redis clients.
#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <utility>
#include <vector>

#include "common/net/client_memory.h"
#include "common/redis/connection.h"
#include "tests/sim/cluster/stream.h"

namespace thermos {

class SimClientPort {
 public:
  SimClientPort(Process& process, redis::PortKind kind,
                std::function<std::shared_ptr<const ClusterMap>()> map)
      : process_(process),
        port_({kind, 0, SIZE_MAX, process.world().random().Bits() / 2}, process, memory_) {
    port_.map = std::move(map);
  }

  // The gRPC clients share it.
  net::ClientMemory& memory() { return memory_; }
  Diagnostics& diagnostics() { return *port_.diagnostics; }
  // Has other clients hold all of that memory, or give it back.
  void set_crowded(bool crowded) {
    others_.clear();
    if (!crowded) return;
    others_.emplace_back(memory_, process_).Set(memory_.pool_bytes());
    others_.emplace_back(memory_, process_).TryRaiseTo(memory_.largest_bytes());
  }

  void AddLoop(SimLoop& loop, std::unique_ptr<redis::Backend> backend) {
    loops_.push_back(&loop);
    connections_.emplace_back(port_, loop, std::move(backend));
  }
  // Ends every connection.
  void Close() { connections_.clear(); }

  StreamPort NextLoop() {
    const size_t index = accepted_++ % loops_.size();
    return {loops_[index], [this, index](std::unique_ptr<net::Stream> stream) {
              connections_[index].Add(std::move(stream), "client:1", "server:1");
            }};
  }

 private:
  Process& process_;
  net::ClientMemory memory_{0};
  std::deque<net::ClientCharge> others_;
  redis::Port port_;
  std::vector<SimLoop*> loops_;
  std::deque<redis::ConnectionSet> connections_;
  size_t accepted_ = 0;
};

}  // namespace thermos
