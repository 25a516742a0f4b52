// The Kv service, the same on a cacheserver and on a master.
#pragma once

#include <memory>
#include <vector>

#include "common/kv/batch.h"
#include "common/net/client_memory.h"
#include "common/rpc/server.h"

namespace thermos::rpc {

// A Pipeline stream starts a batch when the one before it has run, and answers them in order. A
// backend never sees what the caller's role forbids. It must outlive the server.
class KvService {
 public:
  // What the calls of one loop share. For kv_service.cc.
  struct LoopState;

  // `backends` has one for each of the server's loops.
  KvService(net::ClientMemory& memory, std::vector<std::unique_ptr<KvBackend>> backends);
  ~KvService();

  void AddTo(Server& server);

  // Ends each Pipeline stream with ABORTED after the batches that it has started. Returns when no
  // batch has run or been unread for a moment, or at `deadline`. Not for a thread of the loops.
  void Drain(const net::Loops& loops, Instant deadline);

 private:
  std::vector<std::unique_ptr<LoopState>> loops_;
};

}  // namespace thermos::rpc
