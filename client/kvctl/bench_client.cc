#include "client/kvctl/bench_client.h"

#include <memory>
#include <utility>
#include <vector>

#include "client/kvctl/connect.h"
#include "common/kv/operation.h"
#include "common/rpc/channel.h"

namespace thermos::kvctl {
namespace {

constexpr rpc::Method<v1::GetRequest, v1::GetResponse> kGet{"/thermos.v1.Kv/Get"};
constexpr rpc::Method<v1::PutRequest, v1::PutResponse> kPut{"/thermos.v1.Kv/Put"};

v1::Result CallOnce(const rpc::Channel& channel, const v1::Operation& operation, Duration timeout) {
  v1::Result result;
  absl::Status status;
  if (operation.has_get()) {
    auto got = channel.Call(kGet, operation.get(), timeout);
    status = got.status();
    if (got.ok()) *result.mutable_get() = *std::move(got);
  } else {
    status = channel.Call(kPut, operation.put(), timeout).status();
    result.mutable_put();
  }
  if (status.ok()) return result;
  return ErrorResult(v1::Error::OUTCOME_UNKNOWN, std::string(status.message()));
}

}  // namespace

absl::StatusOr<BenchClient> ConnectPipelined(const Invocation& call) {
  auto connected = ConnectClient(call);
  if (!connected.ok()) return connected.status();
  return [client = std::shared_ptr<Client>(*std::move(connected))](v1::BatchRequest batch) {
    return client->Batch(std::move(batch));
  };
}

absl::StatusOr<BenchClient> ConnectUnary(const Invocation& call) {
  absl::StatusOr<v1::SlotMap> map = FetchSlotMap(call);
  if (!map.ok()) return map.status();
  const bool proxy = call.Text("mode") == "proxy";
  std::vector<rpc::Channel> channels;
  if (proxy) {
    channels.emplace_back(MastersOf(call)->front());
  } else {
    for (const auto& server : map->servers()) channels.emplace_back(server.address());
  }
  return [proxy, channels, map = *std::move(map),
          timeout = call.Time("timeout")](const v1::BatchRequest& batch) {
    v1::BatchResponse response;
    for (const v1::Operation& operation : batch.operations()) {
      const size_t to = proxy ? 0 : map.partitions(PartitionAt(map, SlotOf(operation))).primary();
      *response.add_results() = CallOnce(channels[to], operation, timeout);
    }
    return response;
  };
}

}  // namespace thermos::kvctl
