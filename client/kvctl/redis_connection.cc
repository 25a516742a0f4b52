#include "client/kvctl/redis_connection.h"

#include <algorithm>
#include <asio/connect.hpp>
#include <charconv>
#include <csignal>
#include <optional>
#include <utility>

#include "client/kvctl/cli/display.h"
#include "common/base/decimal.h"
#include "common/map/slot.h"
#include "common/resp/limits.h"
#include "common/resp/reply_writer.h"
#include "common/resp_server/socket.h"

namespace thermos::kvctl {
namespace {

using Tcp = asio::ip::tcp;

std::optional<std::string> PercentDecode(std::string_view text) {
  std::string decoded;
  for (; !text.empty(); text.remove_prefix(text[0] == '%' ? 3 : 1)) {
    auto byte = static_cast<uint8_t>(text[0]);
    if (byte == '%' && (text.size() < 3 ||
                        std::from_chars(&text[1], &text[2] + 1, byte, 16).ptr != &text[2] + 1)) {
      return std::nullopt;
    }
    decoded += static_cast<char>(byte);
  }
  return decoded;
}

class SocketConnection final : public RedisConnection {
 public:
  SocketConnection(HostPort address, std::chrono::milliseconds timeout)
      : address_(std::move(address)), timeout_(timeout) {}

  absl::Status Connect() {
    asio::error_code error;
    const auto endpoints =
        Tcp::resolver(io_).resolve(address_.host, std::to_string(address_.port), error);
    if (error) return Failure(error.message());
    absl::Status status = Await([&](auto done) { asio::async_connect(socket_, endpoints, done); });
    if (status.ok()) resp::Tune(socket_);
    return status;
  }

  absl::Status StartTls(const security::Certificates& certificates) {
    std::signal(SIGPIPE, SIG_IGN);
    socket_.tls = std::make_unique<security::TlsSession>(certificates, socket_.native_handle(),
                                                         address_.host);
    while (true) {
      const std::optional<bool> done = socket_.tls->Handshake();
      if (!done) return Broken();
      if (*done) return absl::OkStatus();
      if (absl::Status ready = AwaitSocket(resp::Socket::wait_read); !ready.ok()) return ready;
    }
  }

  void Queue(Words request) override {
    resp::ReplyWriter(requests_, resp::Protocol::kResp2).Bulks(request);
  }

  absl::StatusOr<resp::ReplyReader> Read() override {
    if (absl::Status sent = SendRequests(); !sent.ok()) return sent;
    while (true) {
      const std::string_view unread = replies_.view().substr(read_);
      const resp::Parsed parsed = framer_.Frame(unread);
      if (parsed.status == resp::ParseStatus::kComplete) {
        read_ += parsed.bytes;
        return resp::ReplyReader(unread.substr(0, parsed.bytes));
      }
      if (parsed.status == resp::ParseStatus::kMalformed) return Failure("it does not speak RESP");
      if (unread.size() > resp::kMaxReplyBytes) return Failure("a reply is too large");
      if (absl::Status received = Receive(); !received.ok()) return received;
    }
  }

  absl::Status Failure(std::string_view what) const override {
    return absl::UnavailableError("cannot read from the Redis at " + address_.ToString() + ": " +
                                  Escaped(what));
  }

 private:
  absl::Status SendRequests() {
    resp::SendQueue unsent;
    if (!unsent.Send(socket_, requests_.view())) return Broken();
    requests_.Clear();
    while (!unsent.empty()) {
      if (absl::Status ready = AwaitSocket(resp::Socket::wait_write); !ready.ok()) return ready;
      if (!unsent.Send(socket_)) return Broken();
    }
    return absl::OkStatus();
  }

  absl::Status Receive() {
    replies_.DropFront(std::exchange(read_, 0));
    if (absl::Status ready = AwaitSocket(resp::Socket::wait_read); !ready.ok()) return ready;
    const size_t before = replies_.size();
    const bool open = resp::ReadSome(socket_, replies_);
    return open || replies_.size() > before ? absl::OkStatus() : Broken();
  }

  absl::Status Broken() const {
    return Failure(socket_.tls != nullptr ? socket_.tls->failure() : "the connection was closed");
  }

  absl::Status AwaitSocket(resp::Socket::wait_type event) {
    return Await([&](auto done) { socket_.async_wait(event, done); });
  }

  // After a time-out the connection is of no more use.
  template <typename Start>
  absl::Status Await(Start start) {
    outcome_ = asio::error::timed_out;
    start([this](asio::error_code error, const auto&...) { outcome_ = error; });
    io_.restart();
    io_.run_for(timeout_);
    return outcome_ ? Failure(outcome_.message()) : absl::OkStatus();
  }

  const HostPort address_;
  const std::chrono::milliseconds timeout_;
  resp::ByteBuffer requests_;
  resp::ByteBuffer replies_;
  size_t read_ = 0;
  resp::ReplyFramer framer_;
  asio::error_code outcome_;
  asio::io_context io_{1};
  resp::Socket socket_{io_};
};

}  // namespace

absl::StatusOr<RedisUrl> ParseRedisUrl(std::string_view text) {
  const auto bad = [](const std::string& why) {
    return absl::InvalidArgumentError("--from: " + why +
                                      "; write redis://[USER:PASSWORD@]HOST[:PORT][/DB]");
  };
  RedisUrl url{.tls = text.starts_with("rediss://")};
  const std::string_view scheme = url.tls ? "rediss://" : "redis://";
  if (!text.starts_with(scheme)) return bad("that is not a Redis URL");
  text.remove_prefix(scheme.size());
  if (const size_t at = text.rfind('@'); at != std::string_view::npos) {
    const std::string_view login = text.substr(0, at);
    const size_t colon = std::min(login.find(':'), at);
    const auto user = PercentDecode(login.substr(0, colon));
    const auto password = PercentDecode(login.substr(std::min(colon + 1, at)));
    if (!user || !password) return bad("a % in the user or password must be written %25");
    url.user = *user;
    url.password = *password;
    text.remove_prefix(at + 1);
  }
  if (const size_t slash = text.find('/'); slash != std::string_view::npos) {
    if (slash + 1 < text.size()) url.database = text.substr(slash + 1);
    if (ParseDecimal(url.database).value_or(-1) < 0) return bad("the database must be a number");
    text = text.substr(0, slash);
  }
  const bool has_port = text.find(':') != std::string_view::npos && !text.ends_with(']');
  const absl::StatusOr<HostPort> address =
      ParseHostPort(std::string(text) + (has_port ? "" : ":6379"));
  if (!address.ok()) return bad("the host or the port is not valid");
  url.address = *address;
  return url;
}

absl::StatusOr<std::unique_ptr<RedisConnection>> RedisConnection::Open(
    const RedisUrl& url, std::chrono::milliseconds timeout) {
  auto connection = std::make_unique<SocketConnection>(url.address, timeout);
  absl::Status status = connection->Connect();
  if (status.ok() && url.tls) status = connection->StartTls(*url.certificates);
  if (status.ok() && !url.user.empty()) {
    status = connection->Call({"AUTH", url.user, url.password}).status();
  } else if (status.ok() && !url.password.empty()) {
    status = connection->Call({"AUTH", url.password}).status();
  }
  if (status.ok() && url.database != "0") {
    status = connection->Call({"SELECT", url.database}).status();
  }
  if (!status.ok()) return status;
  return connection;
}

absl::StatusOr<resp::ReplyReader> RedisConnection::Expect() {
  absl::StatusOr<resp::ReplyReader> reply = Read();
  if (reply.ok() && resp::IsError(reply->rest())) return Failure(reply->Next().text);
  return reply;
}

absl::StatusOr<Topology> ReadTopology(RedisConnection& redis, const std::string& own_host) {
  absl::StatusOr<resp::ReplyReader> reply = redis.Call({"INFO", "cluster"});
  if (!reply.ok()) return reply.status();
  if (reply->Next().text.find("cluster_enabled:1") == std::string_view::npos) return Topology();
  if (reply = redis.Call({"CLUSTER", "SLOTS"}); !reply.ok()) return reply.status();
  Topology primaries(kSlotCount);
  for (reply->Next(); !reply->done();) {
    resp::ReplyReader range(reply->NextWhole());
    range.Next();
    const int64_t first = std::max<int64_t>(range.Next().number, 0);
    const int64_t last = std::min<int64_t>(range.Next().number, kSlotCount - 1);
    range.Next();
    // A node that does not know its own address leaves it empty.
    const std::string host(range.Next().text);
    const HostPort primary{host.empty() ? own_host : host,
                           static_cast<uint16_t>(range.Next().number)};
    for (int64_t slot = first; slot <= last; ++slot) primaries[slot] = primary.ToString();
  }
  if (std::ranges::count(primaries, "") > 0) return redis.Failure("some slots have no primary");
  return primaries;
}

}  // namespace thermos::kvctl
