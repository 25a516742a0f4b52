#include "master/proxy/grpc/proxy.h"

#include <utility>

#include "client/library/identity.h"
#include "common/kv/operation.h"

namespace thermos {

rpc::KvDrain Proxy::AddKvService(rpc::Server& server, metrics::Latencies& latencies) {
  const auto forward = [this, &latencies](v1::BatchRequest&& batch, Duration patience,
                                          Client::BatchCallback done) {
    if (started_) {
      auto timed = [&latencies, began = SystemClock().Now(),
                    done = std::move(done)](v1::BatchResponse&& response) {
        latencies.Record(SystemClock().Now() - began);
        done(std::move(response));
      };
      client_->BatchAsync(std::move(batch), std::move(timed), patience);
    } else {
      done(ErrorResponse(batch.operations_size(), v1::Error::TRY_LATER, "the master is starting"));
    }
  };
  return rpc::AddKvService(server, forward, max_held_bytes_);
}

absl::Status Proxy::Start(HostPort master) {
  if (master.IsWildcard()) master.host = master.host == "0.0.0.0" ? "127.0.0.1" : "::1";
  security::Identity identity = security::ThisServer().identity;
  identity.own_address = master.ToString();
  auto client =
      ClientFactory::Create({.masters = {master.ToString()}}, std::move(identity), max_held_bytes_);
  if (!client.ok()) return client.status();
  client_ = *std::move(client);
  started_ = true;
  return absl::OkStatus();
}

}  // namespace thermos
