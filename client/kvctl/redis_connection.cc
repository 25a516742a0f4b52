#include "client/kvctl/redis_connection.h"

#include <algorithm>
#include <asio/connect.hpp>
#include <csignal>
#include <optional>
#include <utility>

#include "absl/strings/ascii.h"
#include "client/kvctl/cli/display.h"
#include "common/map/slot.h"
#include "common/resp/limits.h"
#include "common/resp/reply_writer.h"
#include "common/resp_server/socket.h"

namespace thermos::kvctl {
namespace {

using Tcp = asio::ip::tcp;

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
  ByteBuffer requests_;
  ByteBuffer replies_;
  size_t read_ = 0;
  resp::ReplyFramer framer_;
  asio::error_code outcome_;
  asio::io_context io_{1};
  resp::Socket socket_{io_};
};

// Of an error only the code is shown, since a server may repeat the command, password and all.
absl::Status LogIn(RedisConnection& redis, const RedisUrl& url) {
  if (url.user.empty() && url.password.empty()) return absl::OkStatus();
  url.user.empty() ? redis.Queue({"AUTH", url.password})
                   : redis.Queue({"AUTH", url.user, url.password});
  absl::StatusOr<resp::ReplyReader> reply = redis.Read();
  if (!reply.ok() || !resp::IsError(reply->rest())) return reply.status();
  const std::string_view error = reply->Next().text;
  const std::string code(error.begin(), std::ranges::find_if_not(error, absl::ascii_isupper));
  return absl::UnauthenticatedError(
      redis
          .Failure("it refuses the login with " + code +
                   "; check the user and the password, and that it wants one")
          .message());
}

// HELLO needs no permission, but servers before Redis 6 and many proxies lack it.
absl::StatusOr<bool> IsCluster(RedisConnection& redis) {
  redis.Queue({"INFO", "cluster"});
  absl::StatusOr<resp::ReplyReader> reply = redis.Read();
  if (!reply.ok()) return reply.status();
  if (!resp::IsError(reply->rest())) {
    return reply->Next().text.find("cluster_enabled:1") != std::string_view::npos;
  }
  absl::Status refusal = redis.Failure(reply->Next().text);
  if (reply = redis.Call({"HELLO", "2"}); !reply.ok()) return refusal;
  while (!reply->done()) {
    if (reply->Next().text == "mode" && !reply->done()) return reply->Next().text == "cluster";
  }
  return refusal;
}

}  // namespace

absl::StatusOr<std::unique_ptr<RedisConnection>> RedisConnection::Open(
    const RedisUrl& url, std::chrono::milliseconds timeout) {
  auto connection = std::make_unique<SocketConnection>(url.address, timeout);
  absl::Status status = connection->Connect();
  if (status.ok() && url.tls) status = connection->StartTls(*url.certificates);
  if (status.ok()) status = LogIn(*connection, url);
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
  const absl::StatusOr<bool> is_cluster = IsCluster(redis);
  if (!is_cluster.ok()) return is_cluster.status();
  if (!*is_cluster) return Topology();
  absl::StatusOr<resp::ReplyReader> reply = redis.Call({"CLUSTER", "SLOTS"});
  if (!reply.ok()) return reply.status();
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
