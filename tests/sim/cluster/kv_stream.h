// The server's end of a Pipeline stream, without gRPC.
#pragma once

#include <deque>
#include <functional>
#include <memory>

#include "common/kv/batch.h"
#include "common/net/client_memory.h"
#include "tests/sim/cluster/loop.h"

namespace thermos {

// As rpc::KvService does, it starts a batch when the one before it has run, and answers in order.
class KvStream {
 public:
  using Done = std::function<void(v1::BatchResponse&&)>;

  KvStream(SimLoop& loop, KvBackend& backend, net::ClientMemory& memory);
  ~KvStream();

  bool idle() const { return batches_.empty(); }
  void Add(const v1::BatchRequest& request, Duration patience, Done done);

 private:
  class Batch;

  void Advance();

  SimLoop& loop_;
  KvBackend& backend_;
  net::ClientMemory& memory_;
  std::deque<std::unique_ptr<Batch>> batches_;
};

}  // namespace thermos
