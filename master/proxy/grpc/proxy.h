// The Kv service for clients that know nothing of slots.
#pragma once

#include <memory>
#include <vector>

#include "common/kv/batch.h"
#include "common/metrics/latencies.h"
#include "common/net/client_memory.h"
#include "common/net/loop.h"
#include "common/text/address.h"
#include "thermos/client.h"

namespace thermos {

// Forwards through one client in router mode, which batches for each server and merges equal reads.
// That client is a peer, but gets only what the Kv service has found its caller may do. Destroy it
// after the loops have stopped, and before they are destroyed.
class Proxy {
 public:
  // Follows the slot map of the master that listens on `master`. Records each batch in `latencies`.
  Proxy(HostPort master, const net::ClientMemory& memory, metrics::Latencies& latencies);

  // One for each loop.
  std::vector<std::unique_ptr<KvBackend>> MakeBackends(const net::Loops& loops);

  Client& client() { return *client_; }

 private:
  class Backend;

  const net::ClientMemory& memory_;
  metrics::Latencies& latencies_;
  std::unique_ptr<Client> client_;
};

}  // namespace thermos
