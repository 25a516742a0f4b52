#include <sys/prctl.h>

#include <algorithm>
#include <array>
#include <random>
#include <utility>

#include "absl/strings/str_format.h"
#include "client/kvctl/bench.h"
#include "client/kvctl/cli/display.h"
#include "client/kvctl/cli/progress_bar.h"
#include "client/kvctl/commands.h"
#include "client/kvctl/json_output.h"
#include "client/kvctl/load/runner.h"
#include "common/base/limits.h"

namespace thermos::kvctl {
namespace {

// What all clients together may have under way, and the least that an operation counts for.
constexpr uint64_t kMaxBytesInFlight = 1024 * kMiB;
constexpr uint64_t kLeastAccessBytes = 64;

// Loading keeps every server busy, without making any of them buffer much.
constexpr uint64_t kLoadingBatchBytes = 64 * kKiB;
constexpr uint64_t kLoadingBytesInFlight = 2 * kMiB;

constexpr std::array<std::pair<const char*, double>, 5> kPercentiles = {
    {{"p50", 0.5}, {"p90", 0.9}, {"p99", 0.99}, {"p99.9", 0.999}, {"max", 1}}};

double WriteShare(const std::string& workload) {
  if (workload == "writes") return 1;
  if (workload == "a") return 0.5;
  return workload == "b" ? 0.05 : 0;
}

uint64_t DepthOf(const Invocation& call) { return call.Has("unary") ? 1 : call.Number("pipeline"); }

uint64_t AccessBytes(const Invocation& call) {
  return std::max(call.Number("value_size"), kLeastAccessBytes);
}

absl::Status CheckBenchFlags(const Invocation& call) {
  if (call.Has("unary") && call.Has("pipeline")) {
    return absl::InvalidArgumentError("--unary has no --pipeline; use more --clients");
  }
  for (const char* flag : {"mode", "unary", "no_slot_cache", "allow_backup"}) {
    if (call.Has("resp") && call.Has(flag)) {
      return absl::InvalidArgumentError(absl::StrFormat("--%s is for gRPC, not for --resp", flag));
    }
  }
  if (call.Has("wait_replicas") && !call.Has("resp")) {
    return absl::InvalidArgumentError("--wait_replicas needs --resp");
  }
  if (call.Has("no_slot_cache") &&
      (call.Text("mode") == "proxy" || call.Has("unary") || call.Has("allow_backup"))) {
    return absl::InvalidArgumentError(
        "--no_slot_cache goes with none of --mode=proxy, --unary and --allow_backup");
  }
  if (call.Has("allow_backup") && call.Has("unary")) {
    return absl::InvalidArgumentError("--unary calls only primaries; leave out --allow_backup");
  }
  const uint64_t batch_bytes = DepthOf(call) * AccessBytes(call);
  if (batch_bytes > kMaxBatchResultBytes ||
      batch_bytes * call.Number("clients") > kMaxBytesInFlight) {
    return absl::InvalidArgumentError(absl::StrFormat(
        "--value_size times --pipeline may be at most %s, and that times --clients %s",
        HumanBytes(kMaxBatchResultBytes), HumanBytes(kMaxBytesInFlight)));
  }
  return absl::OkStatus();
}

absl::Status VerdictOn(const Measurement& run) {
  if (!run.cut_short.ok() || run.tally.errors == 0) return run.cut_short;
  return absl::AbortedError(Counted(run.tally.errors, "operation") +
                            " failed, such as: " + run.tally.first_error);
}

// Returns the seconds that it took.
absl::StatusOr<double> LoadKeys(TransportOpener open, const Invocation& call,
                                const Workload& workload) {
  const auto transport = open(call, workload, BenchPhase::kLoading);
  if (!transport.ok()) return transport.status();
  const uint64_t depth = std::max<uint64_t>(1, kLoadingBatchBytes / AccessBytes(call));
  ProgressBar progress("Loading", workload.keys());
  const Pace pace = {
      .clients = std::max<uint64_t>(2, kLoadingBytesInFlight / (depth * AccessBytes(call))),
      .timeout = call.Time("timeout"),
      .on_progress = [&](const Tally& tally) { progress.Update(tally.writes, tally.writes); }};
  const absl::StatusOr<Measurement> run = RunLoad(
      Dealer::Loading(workload, (*transport)->layout(), depth), **transport, pace, SystemClock());
  if (!run.ok()) return run.status();
  if (absl::Status verdict = VerdictOn(*run); !verdict.ok()) return verdict;
  return run->seconds;
}

absl::StatusOr<Measurement> Measure(TransportOpener open, const Invocation& call,
                                    const Workload& workload) {
  const auto transport = open(call, workload, BenchPhase::kMeasuring);
  if (!transport.ok()) return transport.status();
  // By default the kernel may oversleep by 50 µs, which would count as the servers' latency.
  prctl(PR_SET_TIMERSLACK, 1UL);
  const Pace pace = {.clients = call.Number("clients"),
                     .duration = call.Time("duration"),
                     .rate = call.Number("rate"),
                     .timeout = call.Time("timeout")};
  return RunLoad(Dealer::Mixing(workload, (*transport)->layout(), DepthOf(call),
                                WriteShare(call.Text("workload")), std::random_device{}()),
                 **transport, pace, SystemClock());
}

absl::Status Report(const Invocation& call, const Measurement& run, double load_seconds) {
  const Tally& tally = run.tally;
  const auto rate = static_cast<uint64_t>(tally.passed() / std::max(run.seconds, 1e-6));
  Json latency;
  std::string text =
      absl::StrFormat("%s operations/s: %s and %s in %.1f s, %s\nlatency in ms:", HumanCount(rate),
                      Counted(tally.reads, "read"), Counted(tally.writes, "write"), run.seconds,
                      Counted(tally.errors, "error"));
  for (const auto& [name, share] : kPercentiles) {
    const double micros = run.latency_us.Percentile(share);
    latency[name] = micros;
    absl::StrAppendFormat(&text, "  %s %.3f", name, micros / 1e3);
  }
  if (!call.Has("json")) return Print(text + "\n");
  return PrintJson({{"operations_per_second", rate},
                    {"operations", tally.passed()},
                    {"reads", tally.reads},
                    {"writes", tally.writes},
                    {"errors", tally.errors},
                    {"seconds", run.seconds},
                    {"latency_us", latency},
                    {"operations_by_second", run.passed_by_second},
                    {"load_seconds", load_seconds}});
}

}  // namespace

absl::Status BenchOver(TransportOpener open, const Invocation& call) {
  if (absl::Status checked = CheckBenchFlags(call); !checked.ok()) return checked;
  const Workload workload(call.Number("keys"), call.Number("value_size"),
                          call.Text("distribution") == "zipf");
  const absl::StatusOr<double> load_seconds =
      call.Has("no_load") ? 0.0 : LoadKeys(open, call, workload);
  if (!load_seconds.ok()) return load_seconds.status();
  const absl::StatusOr<Measurement> run = Measure(open, call, workload);
  if (!run.ok()) return run.status();
  const absl::Status reported = Report(call, *run, *load_seconds);
  absl::Status verdict = VerdictOn(*run);
  verdict.Update(reported);
  return verdict;
}

absl::Status Bench(const Invocation& call) {
  return BenchOver(call.Has("resp") ? OpenResp : OpenGrpc, call);
}

}  // namespace thermos::kvctl
