// Kv.Execute and Kv.Subscribe, the same on a cacheserver and on a master.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <vector>

#include "common/redis/batch.h"
#include "common/rpc/server.h"

namespace thermos::rpc {

// Each call acts as a Redis client that hands one pipeline straight to the backend, without a
// socket. So Execute runs the same code as the Redis port. Destroy the service after the loops have
// stopped and the server is gone.
class ExecuteService {
 public:
  // What the calls of one loop share. For execute_service.cc.
  struct LoopState;

  // `make_backend` makes what runs the commands of the loop with that index.
  ExecuteService(redis::PortKind kind, net::ClientMemory& memory, size_t loops,
                 const std::function<std::unique_ptr<redis::Backend>(size_t loop)>& make_backend);
  ~ExecuteService();

  // Give the port its map and its source of statistics before the server starts.
  redis::Port& port() { return port_; }
  void AddTo(Server& server);

  // Returns when no call is under way, or at `deadline`. Not for a thread of the loops.
  void Drain(Instant deadline) const;

 private:
  redis::Port port_;
  std::vector<std::unique_ptr<LoopState>> loops_;
};

}  // namespace thermos::rpc
