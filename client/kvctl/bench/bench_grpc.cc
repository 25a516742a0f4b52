#include <algorithm>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "client/kvctl/bench/bench.h"
#include "client/kvctl/bench/bench_callers.h"
#include "client/kvctl/cluster/connect.h"

namespace thermos::kvctl {
namespace {

// A thermos::Client has one stream to each server. So the first connections to all servers share
// one Client, the second ones share another, and so on. Each batch is then one message, just as it
// is one write in RESP. With --batches=N, N consecutive connections share a stream.
class GrpcTransport final : public Transport {
 public:
  GrpcTransport(const ParsedCommand& command, const Workload& workload, BenchPhase phase,
                Layout layout)
      : command_(command),
        workload_(workload),
        measuring_(phase == BenchPhase::kMeasuring),
        allow_backup_(command.Has("allow_backup")),
        layout_(std::move(layout)),
        connections_to_(layout_.servers()) {}

  const Layout& layout() const override { return layout_; }

  absl::Status Connect(size_t server) override {
    absl::StatusOr<Caller> caller = MakeCaller(server);
    if (!caller.ok()) return caller.status();
    connections_.push_back({*std::move(caller)});
    return absl::OkStatus();
  }

  absl::Status Send(size_t number, const Batch& batch) override {
    v1::BatchRequest request;
    request.mutable_operations()->Reserve(batch.operations.size());
    for (const KeyOperation& operation : batch.operations) {
      if (operation.write) {
        v1::PutRequest& put = *request.add_operations()->mutable_put();
        put.mutable_key()->assign(operation.key());
        put.mutable_value()->assign(workload_.Value(operation.number, operation.variant));
      } else {
        v1::GetRequest& get = *request.add_operations()->mutable_get();
        get.mutable_key()->assign(operation.key());
        get.set_allow_backup(allow_backup_);
      }
    }
    connections_[number].batch = &batch;
    connections_[number].caller(std::move(request), [this, number](v1::BatchResponse&& response) {
      const std::lock_guard lock(mutex_);
      answers_.emplace_back(number, std::move(response));
      answered_.notify_one();
    });
    return absl::OkStatus();
  }

  absl::Status Poll(Duration max_wait, ReplyCounts& counts,
                    absl::FunctionRef<void(size_t)> finished) override {
    std::unique_lock lock(mutex_);
    answered_.wait_for(lock, max_wait, [this] { return !answers_.empty(); });
    const auto answers = std::exchange(answers_, {});
    lock.unlock();
    for (const auto& [number, response] : answers) {
      const std::vector<KeyOperation>& operations = connections_[number].batch->operations;
      if (!std::cmp_equal(response.results_size(), operations.size())) {
        return absl::InternalError("a batch has got the wrong number of results");
      }
      for (size_t i = 0; i < operations.size(); ++i)
        Check(operations[i], response.results(i), counts);
      finished(number);
    }
    return absl::OkStatus();
  }

 private:
  struct Connection {
    Caller caller;
    const Batch* batch = nullptr;
  };

  absl::StatusOr<Caller> MakeCaller(size_t server) {
    const std::vector<std::string>& addresses = layout_.addresses();
    const absl::StatusOr<security::Identity> identity = IdentityFor(command_);
    if (!identity.ok()) return identity.status();
    if (measuring_ && command_.Has("unary")) {
      return MakeUnaryCaller(rpc::Channel(addresses[server], *identity), command_.Time("timeout"));
    }
    if (measuring_ && command_.Has("no_slot_cache")) {
      std::vector<rpc::Channel> channels;
      channels.reserve(addresses.size());
      for (const std::string& address : addresses) channels.emplace_back(address, *identity);
      return MakeRoundRobinCaller(stream_thread_, addresses, channels);
    }
    const size_t index = connections_to_[server]++ / (measuring_ ? command_.Number("batches") : 1);
    if (index == clients_.size()) {
      auto client = ConnectClient(command_);
      if (!client.ok()) return client.status();
      clients_.push_back(*std::move(client));
    }
    return [client = clients_[index].get()](v1::BatchRequest batch, Client::BatchCallback done) {
      client->BatchAsync(std::move(batch), std::move(done));
    };
  }

  void Check(const KeyOperation& operation, const v1::Result& result, ReplyCounts& counts) const {
    if (result.has_error()) {
      counts.Fail(result.error().message());
    } else if (operation.write) {
      result.put().applied() ? counts.Pass(operation) : counts.Fail("a put was not applied");
    } else if (!result.get().found()) {
      counts.FailMissing(operation);
    } else if (!workload_.IsValueOf(operation.number, result.get().value())) {
      counts.FailWrong(operation);
    } else {
      counts.Pass(operation);
    }
  }

  const ParsedCommand& command_;
  const Workload& workload_;
  const bool measuring_;
  const bool allow_backup_;
  const Layout layout_;
  std::vector<size_t> connections_to_;  // By server.

  // Callbacks use these until the members below are gone.
  std::mutex mutex_;
  std::condition_variable answered_;
  std::vector<std::pair<size_t, v1::BatchResponse>> answers_;

  rpc::StreamThread stream_thread_{"kvctl-bench"};
  std::vector<std::unique_ptr<Client>> clients_;
  std::vector<Connection> connections_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Transport>> OpenGrpc(const ParsedCommand& command,
                                                    const Workload& workload, BenchPhase phase) {
  const absl::StatusOr<v1::SlotMap> map = FetchSlotMap(command);
  if (!map.ok()) return map.status();
  if (command.Text("mode") == "proxy") {
    return std::make_unique<GrpcTransport>(command, workload, phase,
                                           Layout::OfOneServer(MastersOf(command)->front()));
  }
  std::vector<std::string> primaries;
  for (const v1::SlotMap::Partition& partition : map->partitions()) {
    primaries.resize(partition.last_slot() + 1, map->servers(partition.primary()).address());
  }
  return std::make_unique<GrpcTransport>(command, workload, phase, Layout(primaries));
}

}  // namespace thermos::kvctl
