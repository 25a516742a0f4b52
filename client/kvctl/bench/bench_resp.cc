#include <cstdlib>
#include <memory>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/kvctl/bench/bench.h"
#include "client/kvctl/bench/load/socket_transport.h"
#include "client/kvctl/transfer/redis/redis_connection.h"
#include "common/resp/reply_writer.h"

namespace thermos::kvctl {
namespace {

using ReplyType = resp::ReplyToken::Type;

std::string Encoded(std::initializer_list<std::string_view> words) {
  ByteBuffer buffer;
  resp::ReplyWriter(buffer, resp::Protocol::kResp2).Bulks(words);
  return std::string(buffer.view());
}

class RespCodec final : public ProtocolCodec {
 public:
  // With `replicas`, a WAIT for that many follows each batch that has a write.
  RespCodec(const Workload& workload, std::string password, int64_t replicas,
            std::chrono::milliseconds timeout)
      : workload_(workload),
        password_(std::move(password)),
        replicas_(replicas),
        wait_(Encoded({"WAIT", absl::StrCat(replicas), absl::StrCat(timeout.count())})) {}

  Greeting Greet() const override {
    if (password_.empty()) return {Encoded({"PING"}), "+PONG\r\n"};
    return {Encoded({"AUTH", password_}), std::string(kOk)};
  }

  size_t Encode(const Batch& batch, ByteBuffer& out) const override {
    bool writes = false;
    for (const KeyOperation& operation : batch.operations) {
      if (operation.write) {
        Append(out, kSet, operation.key(), kEnd);
        AppendValue(out, "$", workload_.Value(operation.number, operation.variant));
      } else {
        Append(out, kGet, operation.key(), kEnd);
      }
      writes |= operation.write;
    }
    if (!writes || replicas_ == 0) return batch.operations.size();
    out.Append(wait_);
    return batch.operations.size() + 1;
  }

  resp::Parsed Check(const Batch& batch, size_t index, std::string_view input,
                     ReplyCounts& counts) const override {
    const KeyOperation* const operation =
        index < batch.operations.size() ? &batch.operations[index] : nullptr;
    if (operation != nullptr) {
      std::string_view rest = input;
      const std::optional<std::string_view> value = TakeValue(rest, "$");
      if (operation->write ? input.starts_with(kOk)
                           : value && workload_.IsValueOf(operation->number, *value)) {
        counts.Pass(*operation);
        return {resp::ParseStatus::kComplete,
                operation->write ? kOk.size() : input.size() - rest.size()};
      }
    }
    const resp::Parsed parsed = resp::ReplyFramer().Frame(input);
    if (parsed.status != resp::ParseStatus::kComplete) return parsed;
    const resp::ReplyToken reply = resp::ReplyReader(input).Next();
    if (reply.type == ReplyType::kError) {
      counts.Fail(reply.text);
    } else if (operation == nullptr) {
      if (reply.type != ReplyType::kInteger || reply.number < replicas_) {
        counts.Fail(absl::StrCat("WAIT reached ", reply.number, " of ", replicas_, " replicas"));
      }
    } else if (operation->write) {
      counts.Fail("a SET was not answered with OK");
    } else {
      reply.type == ReplyType::kNull ? counts.FailMissing(*operation)
                                     : counts.FailWrong(*operation);
    }
    return parsed;
  }

 private:
  static_assert(sizeof(Workload::KeyBytes) == 16);
  static constexpr std::string_view kGet = "*2\r\n$3\r\nGET\r\n$16\r\n";
  static constexpr std::string_view kSet = "*3\r\n$3\r\nSET\r\n$16\r\n";
  static constexpr std::string_view kOk = "+OK\r\n";

  const Workload& workload_;
  const std::string password_;
  const int64_t replicas_;
  const std::string wait_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Transport>> OpenResp(const ParsedCommand& command,
                                                    const Workload& workload, BenchPhase phase) {
  const absl::StatusOr<HostPort> address = ParseHostPort(command.Text("resp"));
  if (!address.ok()) {
    return absl::InvalidArgumentError(absl::StrCat("--resp: ", address.status().message()));
  }
  RedisUrl url = {.address = *address};
  if (const char* password = std::getenv("REDISCLI_AUTH")) url.password = password;
  const std::chrono::milliseconds timeout = command.Time("timeout");
  const auto redis = RedisConnection::Open(url, timeout);
  if (!redis.ok()) return redis.status();
  const absl::StatusOr<Topology> topology = ReadTopology(**redis, address->host);
  if (!topology.ok()) return topology.status();
  const int64_t replicas = phase == BenchPhase::kLoading ? 0 : command.Number("wait_replicas");
  return MakeSocketTransport(
      topology->empty() ? Layout::OfOneServer(address->ToString()) : Layout(*topology),
      std::make_unique<RespCodec>(workload, url.password, replicas, timeout), timeout);
}

}  // namespace thermos::kvctl
