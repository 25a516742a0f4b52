// The load shares the processors with what it measures. So this uses epoll itself, which takes one
// send and one receive for a batch, where Asio adds a receive that finds nothing.
#include "client/kvctl/load/socket_transport.h"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <chrono>
#include <cstring>
#include <span>
#include <utility>
#include <vector>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "common/base/limits.h"
#include "common/process/address.h"

namespace thermos::kvctl {
namespace {

constexpr size_t kReceiveBytes = 128 * kKiB;
constexpr size_t kLongestReplyBytes = kMaxValueBytes + kMiB;

class SocketTransport final : public Transport {
 public:
  SocketTransport(Layout layout, std::unique_ptr<Dialect> dialect, Duration timeout)
      : layout_(std::move(layout)), dialect_(std::move(dialect)), timeout_(timeout) {}

  ~SocketTransport() override {
    for (const Connection& connection : connections_) close(connection.socket);
    close(epoll_);
  }

  const Layout& layout() const override { return layout_; }

  absl::Status Connect(size_t server) override {
    Connection& connection = connections_.emplace_back();
    connection.server = server;
    absl::Status status = Dial(connection);
    if (status.ok()) status = Greet(connection);
    if (status.ok()) status = Subscribe(connections_.size() - 1, EPOLL_CTL_ADD);
    return status;
  }

  absl::Status Send(size_t number, const Batch& batch) override {
    Connection& connection = connections_[number];
    connection.batch = &batch;
    connection.out.Truncate(0);
    connection.sent_bytes = connection.checked_replies = 0;
    connection.replies = dialect_->Encode(batch, connection.out);
    return Flush(number);
  }

  absl::Status Poll(Duration patience, Tally& tally,
                    absl::FunctionRef<void(size_t)> finished) override {
    for (const epoll_event& event : AwaitEvents(patience)) {
      const size_t number = event.data.u64;
      if ((event.events & EPOLLOUT) != 0) {
        if (absl::Status flushed = Flush(number); !flushed.ok()) return flushed;
      }
      if (event.events == EPOLLOUT) continue;
      Connection& connection = connections_[number];
      if (absl::Status received = Receive(connection, tally); !received.ok()) return received;
      if (connection.batch != nullptr && connection.checked_replies == connection.replies) {
        connection.batch = nullptr;
        finished(number);
      }
    }
    return absl::OkStatus();
  }

 private:
  struct Connection {
    size_t server = 0;
    int socket = -1;
    const Batch* batch = nullptr;  // While one is under way.
    ByteBuffer out;
    size_t sent_bytes = 0;
    bool blocked = false;  // Whether the socket has refused some of `out`.
    ByteBuffer in;
    size_t replies = 0;
    size_t checked_replies = 0;
  };

  absl::Status Failure(const Connection& connection, const std::string& what) const {
    return absl::UnavailableError(layout_.addresses()[connection.server] + ": " + what);
  }

  absl::Status SystemFailure(const Connection& connection) const {
    const bool timed_out = errno == EAGAIN || errno == EINPROGRESS;
    return Failure(connection, std::strerror(timed_out ? ETIMEDOUT : errno));
  }

  absl::Status Unexpected(const Connection& connection, std::string_view reply) const {
    constexpr size_t kShownBytes = 100;
    return Failure(connection, "unexpected reply: " +
                                   absl::CHexEscape(std::string(reply.substr(0, kShownBytes))));
  }

  // The socket blocks, for at most the time-out, unless a call says MSG_DONTWAIT.
  absl::Status Dial(Connection& connection) const {
    const absl::StatusOr<HostPort> address = ParseHostPort(layout_.addresses()[connection.server]);
    if (!address.ok()) return Failure(connection, "that is no address");
    const addrinfo hints = {.ai_socktype = SOCK_STREAM};
    addrinfo* found = nullptr;
    const int error =
        getaddrinfo(address->host.c_str(), absl::StrCat(address->port).c_str(), &hints, &found);
    if (error != 0) return Failure(connection, gai_strerror(error));
    const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(found, freeaddrinfo);

    const timeval limit = {timeout_.count() / 1'000'000, timeout_.count() % 1'000'000};
    const int on = 1;
    for (; found != nullptr; found = found->ai_next) {
      if (connection.socket >= 0) close(connection.socket);
      const int made = connection.socket = socket(found->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
      if (made >= 0 && setsockopt(made, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) == 0 &&
          setsockopt(made, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit) == 0 &&
          setsockopt(made, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0 &&
          connect(made, found->ai_addr, found->ai_addrlen) == 0) {
        return absl::OkStatus();
      }
    }
    return SystemFailure(connection);
  }

  absl::Status Greet(const Connection& connection) const {
    const auto [request, expected] = dialect_->Greet();
    if (send(connection.socket, request.data(), request.size(), MSG_NOSIGNAL) < 0) {
      return SystemFailure(connection);
    }
    for (std::string reply; reply != expected;) {
      if (!expected.starts_with(reply)) return Unexpected(connection, reply);
      std::array<char, 256> bytes;
      const ssize_t count = recv(connection.socket, bytes.data(), bytes.size(), 0);
      if (count < 0) return SystemFailure(connection);
      if (count == 0) return Failure(connection, "it closed the connection");
      reply.append(bytes.data(), count);
    }
    return absl::OkStatus();
  }

  absl::Status Subscribe(size_t number, int operation) {
    const Connection& connection = connections_[number];
    epoll_event event = {EPOLLIN | (connection.blocked ? EPOLLOUT : 0U), {.u64 = number}};
    if (epoll_ctl(epoll_, operation, connection.socket, &event) == 0) return absl::OkStatus();
    return SystemFailure(connection);
  }

  std::span<const epoll_event> AwaitEvents(Duration patience) {
    const int millis = patience / std::chrono::milliseconds(1);
    if (millis == 0 && patience.count() > 0) {  // Finer than epoll_wait can wait.
      pollfd all = {epoll_, POLLIN};
      const timespec limit = {0, std::chrono::nanoseconds(patience).count()};
      if (ppoll(&all, 1, &limit, nullptr) <= 0) return {};
    }
    const int count = epoll_wait(epoll_, events_.data(), events_.size(), millis);
    return std::span(events_).first(std::max(count, 0));
  }

  absl::Status Flush(size_t number) {
    Connection& connection = connections_[number];
    const std::string_view unsent = connection.out.view().substr(connection.sent_bytes);
    const ssize_t count =
        send(connection.socket, unsent.data(), unsent.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
    if (count < 0 && errno != EAGAIN) return SystemFailure(connection);
    connection.sent_bytes += std::max<ssize_t>(count, 0);
    const bool blocked = connection.sent_bytes < connection.out.size();
    if (std::exchange(connection.blocked, blocked) == blocked) return absl::OkStatus();
    return Subscribe(number, EPOLL_CTL_MOD);
  }

  absl::Status Receive(Connection& connection, Tally& tally) const {
    const ssize_t count =
        recv(connection.socket, connection.in.Reserve(kReceiveBytes), kReceiveBytes, MSG_DONTWAIT);
    if (count < 0) return errno == EAGAIN ? absl::OkStatus() : SystemFailure(connection);
    if (count == 0) return Failure(connection, "it closed the connection");
    connection.in.Commit(count);

    std::string_view unread = connection.in.view();
    for (; !unread.empty(); ++connection.checked_replies) {
      if (connection.checked_replies == connection.replies) return Unexpected(connection, unread);
      const resp::Parsed parsed =
          dialect_->Check(*connection.batch, connection.checked_replies, unread, tally);
      if (parsed.status == resp::ParseStatus::kIncomplete && unread.size() < kLongestReplyBytes) {
        break;
      }
      if (parsed.status != resp::ParseStatus::kComplete) return Unexpected(connection, unread);
      unread.remove_prefix(parsed.bytes);
    }
    connection.in.DropFront(connection.in.size() - unread.size());
    return absl::OkStatus();
  }

  const Layout layout_;
  const std::unique_ptr<Dialect> dialect_;
  const Duration timeout_;
  const int epoll_ = epoll_create1(EPOLL_CLOEXEC);
  std::vector<Connection> connections_;
  std::array<epoll_event, 256> events_{};
};

}  // namespace

std::unique_ptr<Transport> MakeSocketTransport(Layout layout, std::unique_ptr<Dialect> dialect,
                                               Duration timeout) {
  return std::make_unique<SocketTransport>(std::move(layout), std::move(dialect), timeout);
}

}  // namespace thermos::kvctl
