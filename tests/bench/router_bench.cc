// What an operation costs in a client: the router's work and Protobuf's, without gRPC's.
#include <benchmark/benchmark.h>

#include <string>
#include <vector>

#include "client/router/router.h"

namespace thermos {
namespace {

constexpr int kOperationsInFlight = 1024;

// The argument is the number of reads in each call.
void RouteReads(benchmark::State& state) {
  std::vector<std::string> keys(kOperationsInFlight);
  v1::BatchResponse response;
  for (int i = 0; i < kOperationsInFlight; ++i) {
    keys[i] = "key:" + std::to_string(100'000'000'000 + i);
    response.add_results()->mutable_get()->set_value(std::string(32, 'v'));
  }
  const std::string response_bytes = response.SerializeAsString();
  std::string request_bytes;

  Router router({.proxies = {"server:1"}}, SystemClock());
  const auto stream = Next(StreamId::kNone);
  int64_t finished = 0;
  const auto done = [&](v1::BatchResponse&& results) { finished += results.results_size(); };
  for ([[maybe_unused]] auto round : state) {
    for (auto key = keys.begin(); key != keys.end();) {
      v1::BatchRequest call;
      for (int i = 0; i < state.range(0); ++i)
        call.add_operations()->mutable_get()->set_key(*key++);
      router.Submit(std::move(call), Instant::max(), done);
    }
    router.OnOpened(stream);
    router.TakeBatch(stream, [&](const auto& batch) { batch.SerializeToString(&request_bytes); });
    response.ParseFromString(response_bytes);
    router.OnResponse(stream, std::move(response));
    response = {};
    for (FinishedCall& call : router.TakeActions().finished) call.done(std::move(call.response));
  }
  state.SetItemsProcessed(finished);
}
BENCHMARK(RouteReads)->Arg(1)->Arg(64);

}  // namespace
}  // namespace thermos

BENCHMARK_MAIN();
