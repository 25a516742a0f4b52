// The Kv service for clients that know nothing of slots.
#pragma once

#include <atomic>
#include <memory>

#include "absl/status/status.h"
#include "common/base/limits.h"
#include "common/metrics/latencies.h"
#include "common/process/address.h"
#include "common/rpc/kv_service.h"
#include "common/rpc/server.h"
#include "thermos/client.h"

namespace thermos {

// Forwards through one client in router mode, which validates, batches for each server and merges
// equal reads. That client is a peer, but gets only what the Kv service has found its caller may
// do. Stop the server before the proxy is destroyed.
class Proxy {
 public:
  // Holds about `max_held_bytes` each of requests, of results, and of replies that are not yet
  // read.
  explicit Proxy(size_t max_held_bytes = kMaxClientBytes) : max_held_bytes_(max_held_bytes) {}

  // Records each batch in `latencies`, which must outlive the proxy.
  rpc::KvDrain AddKvService(rpc::Server& server, metrics::Latencies& latencies);

  // Follows the slot map of the master that listens on `master`, whose port is known only once it
  // serves. Until then, operations get TRY_LATER. Call once.
  absl::Status Start(HostPort master);

  // Only after Start.
  Client& client() { return *client_; }

 private:
  const size_t max_held_bytes_;
  std::unique_ptr<Client> client_;
  std::atomic<bool> started_ = false;
};

}  // namespace thermos
