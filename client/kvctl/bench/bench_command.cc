#include <sys/prctl.h>

#include <algorithm>
#include <array>
#include <random>
#include <utility>

#include "absl/strings/str_format.h"
#include "client/kvctl/bench/bench.h"
#include "client/kvctl/bench/load/runner.h"
#include "client/kvctl/files/files.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/json_output.h"
#include "client/kvctl/terminal/progress_bar.h"
#include "common/base/limits.h"
#include "common/text/line_reader.h"

namespace thermos::kvctl {
namespace {

// What all clients together may have under way, and the least that an operation counts for.
constexpr uint64_t kMaxBytesInFlight = 1024 * kMiB;
constexpr uint64_t kLeastOperationBytes = 64;

// The limits of --values, and the size that is assumed for its lines when batches are sized.
constexpr size_t kMaxValuesFileBytes = 1024 * kMiB;
constexpr size_t kMaxLineBytes = kMiB;
constexpr size_t kUsualLineBytes = 4 * kKiB;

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

uint64_t DepthOf(const ParsedCommand& command) {
  return command.Has("unary") ? 1 : command.Number("pipeline");
}

uint64_t OperationBytes(const ParsedCommand& command) {
  const uint64_t bytes = command.Number("value_size");
  if (command.Has("values")) return kUsualLineBytes;
  return std::max(command.Has("vary_size") ? bytes + bytes / 2 : bytes, kLeastOperationBytes);
}

absl::Status CheckBenchFlags(const ParsedCommand& command) {
  if (command.Has("unary") && command.Has("pipeline")) {
    return absl::InvalidArgumentError("--unary has no --pipeline; use more --clients");
  }
  for (const char* flag : {"mode", "unary", "no_slot_cache", "allow_backup", "batches"}) {
    if (command.Has("resp") && command.Has(flag)) {
      return absl::InvalidArgumentError(absl::StrFormat("--%s is for gRPC, not for --resp", flag));
    }
  }
  if (command.Has("wait_replicas") && !command.Has("resp")) {
    return absl::InvalidArgumentError("--wait_replicas needs --resp");
  }
  if (command.Has("no_slot_cache") &&
      (command.Text("mode") == "proxy" || command.Has("unary") || command.Has("allow_backup"))) {
    return absl::InvalidArgumentError(
        "--no_slot_cache goes with none of --mode=proxy, --unary and --allow_backup");
  }
  if (command.Has("allow_backup") && command.Has("unary")) {
    return absl::InvalidArgumentError("--unary calls only primaries; leave out --allow_backup");
  }
  if (command.Has("batches") && (command.Has("unary") || command.Has("no_slot_cache"))) {
    return absl::InvalidArgumentError("--batches goes with neither --unary nor --no_slot_cache");
  }
  if (command.Has("values") && (command.Has("value_size") || command.Has("vary_size"))) {
    return absl::InvalidArgumentError("--values goes with neither --value_size nor --vary_size");
  }
  const uint64_t batch_bytes = DepthOf(command) * OperationBytes(command);
  if (batch_bytes > kMaxBatchResultBytes ||
      batch_bytes * command.Number("clients") * command.Number("batches") > kMaxBytesInFlight) {
    return absl::InvalidArgumentError(
        absl::StrFormat("--value_size times --pipeline may be at most %s, and that times --clients "
                        "and --batches %s",
                        HumanBytes(kMaxBatchResultBytes), HumanBytes(kMaxBytesInFlight)));
  }
  return absl::OkStatus();
}

// Each line that is not blank is a value, with any spaces that it has.
absl::StatusOr<std::vector<std::string>> ReadValues(const std::string& path) {
  absl::StatusOr<InputFile> file = InputFile::Open(path);
  if (!file.ok()) return file.status();
  LineReader lines([&](std::span<char> buffer) { return file->Read(buffer); }, kMaxLineBytes);
  const auto bad_line = [&](absl::string_view cause) {
    return absl::InvalidArgumentError(
        absl::StrCat(file->name(), ", line ", lines.line_number(), ": ", cause));
  };
  std::vector<std::string> values;
  while (lines.bytes_read() <= kMaxValuesFileBytes) {
    const absl::StatusOr<std::optional<std::string_view>> line = lines.Next();
    if (!line.ok()) return bad_line(line.status().message());
    if (!*line && values.empty()) return absl::InvalidArgumentError("the file has no lines");
    if (!*line) return values;
    // A spreadsheet or an archive would be measured as values that do not compress.
    if ((*line)->find('\0') != std::string_view::npos) {
      return bad_line("the line has a NUL byte, which text does not; save the file as plain text");
    }
    values.emplace_back(**line);
  }
  return absl::InvalidArgumentError("the file is larger than " + HumanBytes(kMaxValuesFileBytes));
}

absl::Status FailureOf(const Measurement& run) {
  if (!run.cut_short.ok() || run.counts.errors == 0) return run.cut_short;
  return absl::AbortedError(Counted(run.counts.errors, "operation") +
                            " failed, such as: " + run.counts.first_error);
}

// Returns the seconds that it took.
absl::StatusOr<double> LoadKeys(TransportOpener open, const ParsedCommand& command,
                                const Workload& workload) {
  const auto transport = open(command, workload, BenchPhase::kLoading);
  if (!transport.ok()) return transport.status();
  const uint64_t depth = std::max<uint64_t>(1, kLoadingBatchBytes / OperationBytes(command));
  ProgressBar progress("Loading", workload.keys());
  const LoadOptions options = {
      .clients = std::max<uint64_t>(2, kLoadingBytesInFlight / (depth * OperationBytes(command))),
      .timeout = command.Time("timeout"),
      .on_progress = [&](const ReplyCounts& counts) {
        progress.Update(counts.writes, counts.writes);
      }};
  const absl::StatusOr<Measurement> run =
      RunLoad(BatchGenerator::ForLoading(workload, (*transport)->layout(), depth), **transport,
              options, SystemClock());
  if (!run.ok()) return run.status();
  if (absl::Status status = FailureOf(*run); !status.ok()) return status;
  return run->seconds;
}

absl::StatusOr<Measurement> Measure(TransportOpener open, const ParsedCommand& command,
                                    const Workload& workload) {
  const auto transport = open(command, workload, BenchPhase::kMeasuring);
  if (!transport.ok()) return transport.status();
  // By default the kernel may oversleep by 50 µs, which would count as the servers' latency.
  prctl(PR_SET_TIMERSLACK, 1UL);
  const LoadOptions options = {.clients = command.Number("clients"),
                               .batches = command.Number("batches"),
                               .duration = command.Time("duration"),
                               .rate = command.Number("rate"),
                               .timeout = command.Time("timeout")};
  return RunLoad(
      BatchGenerator::ForMeasuring(workload, (*transport)->layout(), DepthOf(command),
                                   WriteShare(command.Text("workload")), std::random_device{}()),
      **transport, options, SystemClock());
}

absl::Status Report(const ParsedCommand& command, const Measurement& run, double load_seconds) {
  const ReplyCounts& counts = run.counts;
  const auto rate = static_cast<uint64_t>(counts.passed() / std::max(run.seconds, 1e-6));
  Json latency;
  std::string text =
      absl::StrFormat("%s operations/s: %s and %s in %.1f s, %s\nlatency in ms:", HumanCount(rate),
                      Counted(counts.reads, "read"), Counted(counts.writes, "write"), run.seconds,
                      Counted(counts.errors, "error"));
  for (const auto& [name, share] : kPercentiles) {
    const double micros = run.latency_us.Percentile(share);
    latency[name] = micros;
    absl::StrAppendFormat(&text, "  %s %.3f", name, micros / 1e3);
  }
  if (!command.Has("json")) return Print(text + "\n");
  return PrintJson({{"operations_per_second", rate},
                    {"operations", counts.passed()},
                    {"reads", counts.reads},
                    {"writes", counts.writes},
                    {"errors", counts.errors},
                    {"seconds", run.seconds},
                    {"latency_us", latency},
                    {"operations_by_second", run.passed_by_second},
                    {"load_seconds", load_seconds}});
}

}  // namespace

absl::Status BenchOver(TransportOpener open, const ParsedCommand& command) {
  if (absl::Status checked = CheckBenchFlags(command); !checked.ok()) return checked;
  Workload workload(command.Number("keys"), command.Number("value_size"),
                    command.Text("distribution") == "zipf");
  if (command.Has("vary_size")) workload.VarySizes();
  if (command.Has("values")) {
    absl::StatusOr<std::vector<std::string>> values = ReadValues(command.Text("values"));
    if (!values.ok())
      return absl::InvalidArgumentError(absl::StrCat("--values: ", values.status().message()));
    workload.UseValues(*std::move(values));
  }
  const absl::StatusOr<double> load_seconds =
      command.Has("no_load") ? 0.0 : LoadKeys(open, command, workload);
  if (!load_seconds.ok()) return load_seconds.status();
  const absl::StatusOr<Measurement> run = Measure(open, command, workload);
  if (!run.ok()) return run.status();
  const absl::Status reported = Report(command, *run, *load_seconds);
  absl::Status status = FailureOf(*run);
  status.Update(reported);
  return status;
}

absl::Status Bench(const ParsedCommand& command) {
  return BenchOver(command.Has("resp") ? OpenResp : OpenGrpc, command);
}

}  // namespace thermos::kvctl
