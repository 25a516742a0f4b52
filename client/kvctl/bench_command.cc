#include <algorithm>
#include <array>
#include <chrono>
#include <random>
#include <thread>

#include "absl/strings/str_format.h"
#include "client/kvctl/bench_client.h"
#include "client/kvctl/cli/display.h"
#include "client/kvctl/cli/progress_bar.h"
#include "client/kvctl/commands.h"
#include "client/kvctl/connect.h"
#include "client/kvctl/json_output.h"
#include "client/kvctl/load/histogram.h"
#include "client/kvctl/load/workload.h"
#include "client/kvctl/record_writer.h"

namespace thermos::kvctl {
namespace {

using Stopwatch = std::chrono::steady_clock;

// What all clients together may have under way.
constexpr uint64_t kMaxBytesInFlight = 1024 * kMiB;

constexpr std::array<std::pair<const char*, double>, 5> kPercentiles = {
    {{"p50", 0.5}, {"p90", 0.9}, {"p99", 0.99}, {"p99.9", 0.999}, {"max", 1}}};

struct Plan {
  Workload workload;
  double write_share = 0;
  uint64_t depth = 0;
};

struct Tally {
  void Fail(std::string_view why) {
    if (errors++ == 0) first_error = why;
  }

  void Merge(const Tally& other) {
    reads += other.reads;
    writes += other.writes;
    if (errors == 0) first_error = other.first_error;
    errors += other.errors;
    batch_nanos.Merge(other.batch_nanos);
  }

  uint64_t reads = 0;  // Like writes, only those with the right reply.
  uint64_t writes = 0;
  uint64_t errors = 0;
  std::string first_error;
  Histogram batch_nanos;
};

double WriteShare(const std::string& workload) {
  if (workload == "writes") return 1;
  if (workload == "a") return 0.5;
  return workload == "b" ? 0.05 : 0;
}

absl::Status Load(const Invocation& call, const Workload& workload) {
  const auto client = ConnectClient(call);
  if (!client.ok()) return client.status();
  RecordWriter writer(**client);
  ProgressBar progress("Loading", workload.keys());
  for (uint64_t key = 0; key < workload.keys(); ++key) {
    absl::Status added = writer.Add({Workload::Key(key), std::string(workload.Value(key))});
    if (!added.ok()) return added;
    progress.Update(key, key);
  }
  return writer.Finish();
}

void Check(const Workload& workload, uint64_t key, const v1::Result& result, Tally& tally) {
  if (result.has_error()) {
    tally.Fail(result.error().message());
  } else if (result.has_put()) {
    ++tally.writes;
  } else if (!result.get().found()) {
    tally.Fail(Workload::Key(key) + " is missing");
  } else if (result.get().value() != workload.Value(key)) {
    tally.Fail(Workload::Key(key) + " has the wrong value");
  } else {
    ++tally.reads;
  }
}

// Sends a batch, waits for all of it, and sends the next.
void Drive(const Plan& plan, const BenchClient& client, Stopwatch::time_point end, Tally& tally) {
  std::mt19937_64 random(std::random_device{}());
  std::uniform_real_distribution<double> draw;
  std::vector<uint64_t> keys(plan.depth);
  while (Stopwatch::now() < end) {
    v1::BatchRequest batch;
    for (uint64_t& key : keys) {
      key = plan.workload.Pick(draw(random));
      if (draw(random) < plan.write_share) {
        v1::PutRequest& put = *batch.add_operations()->mutable_put();
        put.set_key(Workload::Key(key));
        put.mutable_value()->assign(plan.workload.Value(key));
      } else {
        batch.add_operations()->mutable_get()->set_key(Workload::Key(key));
      }
    }
    const auto sent = Stopwatch::now();
    const v1::BatchResponse response = client(std::move(batch));
    tally.batch_nanos.Add(std::chrono::nanoseconds(Stopwatch::now() - sent).count());
    for (size_t i = 0; i < keys.size(); ++i) {
      Check(plan.workload, keys[i], response.results(i), tally);
    }
  }
}

absl::Status Report(const Invocation& call, const Tally& tally, double seconds) {
  const uint64_t operations = tally.reads + tally.writes;
  const auto rate = static_cast<uint64_t>(operations / seconds);
  Json latency;
  std::string text =
      absl::StrFormat("%s operations/s: %s and %s in %.1f s, %s\nlatency in ms:", HumanCount(rate),
                      Counted(tally.reads, "read"), Counted(tally.writes, "write"), seconds,
                      Counted(tally.errors, "error"));
  for (const auto& [name, share] : kPercentiles) {
    const double nanos = tally.batch_nanos.Percentile(share);
    latency[name] = nanos / 1e3;
    absl::StrAppendFormat(&text, "  %s %.3f", name, nanos / 1e6);
  }
  if (!call.Has("json")) return Print(text + "\n");
  return PrintJson({{"operations_per_second", rate},
                    {"operations", operations},
                    {"reads", tally.reads},
                    {"writes", tally.writes},
                    {"errors", tally.errors},
                    {"seconds", seconds},
                    {"latency_us", latency}});
}

}  // namespace

absl::Status Bench(const Invocation& call) {
  const bool unary = call.Has("unary");
  if (unary && call.Has("pipeline")) {
    return absl::InvalidArgumentError("--unary has no --pipeline; use more --clients");
  }
  const uint64_t depth = unary ? 1 : call.Number("pipeline");
  const uint64_t batch_bytes = depth * call.Number("value_size");
  if (batch_bytes > kMaxBatchResultBytes ||
      batch_bytes * call.Number("clients") > kMaxBytesInFlight) {
    return absl::InvalidArgumentError(absl::StrFormat(
        "--value_size times --pipeline may be at most %s, and that times --clients %s",
        HumanBytes(kMaxBatchResultBytes), HumanBytes(kMaxBytesInFlight)));
  }
  std::vector<BenchClient> clients;
  while (clients.size() < call.Number("clients")) {
    absl::StatusOr<BenchClient> client = unary ? ConnectUnary(call) : ConnectPipelined(call);
    if (!client.ok()) return client.status();
    clients.push_back(*std::move(client));
  }
  const Plan plan = {
      {call.Number("keys"), call.Number("value_size"), call.Text("distribution") == "zipf"},
      WriteShare(call.Text("workload")),
      depth};
  if (!call.Has("no_load")) {
    if (absl::Status loaded = Load(call, plan.workload); !loaded.ok()) return loaded;
  }

  std::vector<Tally> tallies(clients.size());
  std::vector<std::thread> threads;
  threads.reserve(clients.size());
  const auto start = Stopwatch::now();
  const auto end = start + call.Time("duration");
  for (size_t i = 0; i < clients.size(); ++i) {
    threads.emplace_back([&, i] { Drive(plan, clients[i], end, tallies[i]); });
  }
  for (std::thread& thread : threads) thread.join();
  const std::chrono::duration<double> elapsed = Stopwatch::now() - start;

  Tally total;
  for (const Tally& tally : tallies) total.Merge(tally);
  absl::Status reported = Report(call, total, elapsed.count());
  if (total.errors == 0) return reported;
  return absl::AbortedError(Counted(total.errors, "operation") +
                            " failed, such as: " + total.first_error);
}

}  // namespace thermos::kvctl
