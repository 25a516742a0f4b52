// The Kv service, the same on a cacheserver and on a master.
#pragma once

#include <memory>
#include <vector>

#include "common/kv/batch.h"
#include "common/net/client_memory.h"
#include "common/rpc/server.h"

namespace thermos::rpc {

// A Pipeline stream starts each batch when the one before it has run, and answers them in order. A
// backend never sees an operation that the caller's role forbids. The service must outlive the
// server.
class KvService {
 public:
  // What the calls of one loop share. For kv_service.cc.
  struct LoopState;

  // `backends` has one for each of the server's loops.
  KvService(net::ClientMemory& memory, std::vector<std::unique_ptr<KvBackend>> backends);
  ~KvService();

  void AddTo(Server& server);

  // Ends each Pipeline stream with ABORTED after the batches that it has started. Returns once no
  // batch has started for 100 ms and all answers have been sent, or at `deadline`. Do not call it
  // on a loop's thread.
  void Drain(const net::Loops& loops, Instant deadline);

 private:
  std::vector<std::unique_ptr<LoopState>> loops_;
};

}  // namespace thermos::rpc
