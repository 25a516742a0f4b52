#include "master/proxy/grpc/proxy.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

#include "client/library/client_factory.h"
#include "common/kv/operation.h"

namespace thermos {

// A stream's next batch starts when this one is answered, since the two may go to different
// servers.
class Proxy::Backend final : public KvBackend {
 public:
  Backend(Proxy& proxy, net::Loop& loop) : proxy_(proxy), loop_(loop) {}

  void Run(KvBatch& batch) override {
    const Instant began = loop_.Now();
    proxy_.client_->BatchAsync(
        batch.ToRequest(),
        [this, &batch, began, &loop = loop_](v1::BatchResponse&& response) {
          loop.Post([this, &batch, began, response = std::move(response)]() mutable {
            proxy_.latencies_.Record(loop_.Now() - began);
            Answer(batch, std::move(response));
          });
        },
        std::max(batch.deadline() - began, Duration(1)));
  }

 private:
  // The size of results is known only when they have come. Reads that lack room are dropped, and a
  // batch of nothing else is forwarded again once there is room.
  void Answer(KvBatch& batch, v1::BatchResponse response) {
    const size_t bytes = response.ByteSizeLong();
    if (bytes > proxy_.memory_.allowance_bytes() && !batch.Reserve(bytes)) {
      if (std::ranges::none_of(batch.operations(), &OperationView::writes) &&
          bytes <= proxy_.memory_.largest_bytes()) {
        return ForwardWithRoom(batch, bytes);
      }
      for (v1::Result& result : *response.mutable_results()) {
        if (result.has_get() || result.has_scan()) {
          result = ErrorResult(v1::Error::TRY_LATER, kNoRoomForClients);
        }
      }
    }
    for (const v1::Result& result : response.results()) AppendResult(result, batch.results());
    batch.OnAnswered();
  }

  void ForwardWithRoom(KvBatch& batch, size_t bytes) {
    net::AwaitRoom(
        loop_, [&batch] { return batch.deadline(); },
        [&batch, bytes] { return batch.Reserve(bytes); },
        [this, &batch](bool has_room) {
          if (has_room) return Run(batch);
          batch.RefuseAll(v1::Error::TRY_LATER, kNoRoomForClients);
          batch.OnAnswered();
        });
  }

  Proxy& proxy_;
  net::Loop& loop_;
};

Proxy::Proxy(HostPort master, const net::ClientMemory& memory, metrics::Latencies& latencies)
    : memory_(memory), latencies_(latencies) {
  if (master.IsWildcard()) master.host = master.host == "0.0.0.0" ? "127.0.0.1" : "::1";
  security::Identity identity = security::ThisServer().identity;
  identity.own_address = master.ToString();
  auto client = ClientFactory::Create({.masters = {master.ToString()}}, std::move(identity),
                                      std::max(memory.pool_bytes(), memory.largest_bytes()));
  CHECK(client.ok()) << client.status();
  client_ = *std::move(client);
}

std::vector<std::unique_ptr<KvBackend>> Proxy::MakeBackends(const net::Loops& loops) {
  std::vector<std::unique_ptr<KvBackend>> backends;
  for (const std::unique_ptr<net::Loop>& loop : loops) {
    backends.push_back(std::make_unique<Backend>(*this, *loop));
  }
  return backends;
}

}  // namespace thermos
