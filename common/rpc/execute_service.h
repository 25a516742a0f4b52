// Kv.Execute and Kv.Subscribe, the same on a cacheserver and on a master.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <vector>

#include "common/redis/batch.h"
#include "common/rpc/server.h"

namespace thermos::rpc {

// Each call is a Redis client of its own, which sends one pipeline past the sockets. So whatever
// the Redis port can do, this can too. Destroy it after the loops have stopped and the server is
// gone.
class ExecuteService {
 public:
  // What the calls of one loop share. For execute_service.cc.
  struct LoopState;

  // `make_backend` makes what runs the commands of the loop with that index.
  ExecuteService(redis::PortKind kind, net::ClientMemory& memory, size_t loops,
                 const std::function<std::unique_ptr<redis::Backend>(size_t loop)>& make_backend);
  ~ExecuteService();

  // Set its map and its figures before the server starts.
  redis::Port& port() { return port_; }
  void AddTo(Server& server);

  // Returns when no call is under way, or at `deadline`. Not for a thread of the loops.
  void Drain(Instant deadline) const;

 private:
  redis::Port port_;
  std::vector<std::unique_ptr<LoopState>> loops_;
};

}  // namespace thermos::rpc
