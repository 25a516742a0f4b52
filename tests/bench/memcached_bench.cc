// thermos-memcached-bench bench --memcached=HOST:PORT: `kvctl bench` in memcached's text protocol.
#include <algorithm>
#include <iostream>
#include <memory>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/kvctl/bench/bench.h"
#include "client/kvctl/bench/load/socket_transport.h"
#include "client/kvctl/commands.h"

namespace thermos::kvctl {
namespace {

// With the meta commands, since memcached answers each plain `get` of a pipeline in its own write.
class MemcachedCodec final : public ProtocolCodec {
 public:
  explicit MemcachedCodec(const Workload& workload) : workload_(workload) {}

  Greeting Greet() const override { return {"mn\r\n", "MN\r\n"}; }

  size_t Encode(const Batch& batch, ByteBuffer& out) const override {
    for (const KeyOperation& operation : batch.operations) {
      if (operation.write) {
        Append(out, kSet, operation.key());
        AppendValue(out, " ", workload_.Value(operation.number, operation.variant));
      } else {
        Append(out, kGet, operation.key(), kWithValue);
      }
    }
    return batch.operations.size();
  }

  // Any reply but the right one ends the run.
  resp::Parsed Check(const Batch& batch, size_t index, std::string_view input,
                     ReplyCounts& counts) const override {
    const KeyOperation& operation = batch.operations[index];
    std::string_view rest = input;
    const std::optional<std::string_view> value = TakeValue(rest, kValue);
    if (operation.write ? input.starts_with(kStored)
                        : value && workload_.IsValueOf(operation.number, *value)) {
      counts.Pass(operation);
      return {resp::ParseStatus::kComplete,
              operation.write ? kStored.size() : input.size() - rest.size()};
    }
    const std::string_view start = operation.write ? kStored : kValue;
    return {!value && start.starts_with(input.substr(0, start.size()))
                ? resp::ParseStatus::kIncomplete
                : resp::ParseStatus::kMalformed};
  }

 private:
  static constexpr std::string_view kGet = "mg ";
  static constexpr std::string_view kWithValue = " v\r\n";
  static constexpr std::string_view kSet = "ms ";
  static constexpr std::string_view kStored = "HD\r\n";
  static constexpr std::string_view kValue = "VA ";

  const Workload& workload_;
};

absl::StatusOr<std::unique_ptr<Transport>> OpenMemcached(const ParsedCommand& command,
                                                         const Workload& workload, BenchPhase) {
  return MakeSocketTransport(Layout::OfOneServer(command.Text("memcached")),
                             std::make_unique<MemcachedCodec>(workload), command.Time("timeout"));
}

absl::Status BenchMemcached(const std::vector<std::string>& words) {
  Command bench = *std::ranges::find(Commands(), "bench", &Command::name);
  bench.flags.push_back({"memcached", Flag::kText, "HOST:PORT", "", "The server"});
  const absl::StatusOr<ParsedCommand> command = ParsedCommand::Parse({&bench, 1}, words);
  return command.ok() ? BenchOver(OpenMemcached, *command) : command.status();
}

}  // namespace
}  // namespace thermos::kvctl

int main(int argc, char** argv) {
  const absl::Status status = thermos::kvctl::BenchMemcached({argv + 1, argv + argc});
  if (!status.ok()) std::cerr << status.message() << "\n";
  return status.ok() ? 0 : 1;
}
