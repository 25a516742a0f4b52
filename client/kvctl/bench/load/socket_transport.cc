#include "client/kvctl/bench/load/socket_transport.h"

#include <glog/logging.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <chrono>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "common/base/limits.h"
#include "common/net/socket.h"

namespace thermos::kvctl {
namespace {

constexpr size_t kReceiveBytes = 128 * kKiB;
constexpr size_t kLongestReplyBytes = kMaxValueBytes + kMiB;

// Wakes a loop to the microsecond. The loop's own timers round up to a millisecond, which at a
// fixed rate would count as the servers' latency.
class PreciseTimer final : private net::Loop::Watcher {
 public:
  explicit PreciseTimer(net::Loop& loop) : loop_(loop) {
    PCHECK(descriptor_ >= 0) << "cannot make a timer";
    loop.Watch(descriptor_, *this);
  }
  ~PreciseTimer() {
    loop_.Unwatch(descriptor_, *this);
    close(descriptor_);
  }

  // With no delay it rings after the loop has looked once for events.
  void RingAfter(Duration delay) {
    if (delay <= Duration::zero()) return loop_.Defer([this] { rung_ = true; });
    const itimerspec once{
        .it_value = {delay.count() / 1'000'000, delay.count() % 1'000'000 * 1000}};
    timerfd_settime(descriptor_, 0, &once, nullptr);
  }
  bool rung() const { return rung_; }
  void Reset() { rung_ = false; }

 private:
  void OnEvents(uint32_t /*events*/) override { rung_ = true; }

  net::Loop& loop_;
  const int descriptor_ = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC);
  bool rung_ = false;
};

// The codec finds the ends of replies, instead of a resp::Client. It can check a reply in the same
// pass, and its protocol need not be RESP.
class SocketTransport final : public Transport {
 public:
  SocketTransport(Layout layout, std::unique_ptr<ProtocolCodec> codec, Duration timeout)
      : layout_(std::move(layout)), codec_(std::move(codec)), timeout_(timeout) {}

  const Layout& layout() const override { return layout_; }

  absl::Status Connect(size_t server) override {
    Connection& connection = connections_.emplace_back();
    connection.server = server;
    connection.socket =
        std::make_unique<net::Socket>(loop_, layout_.addresses()[server], security::Identity());
    if (absl::Status greeted = Greet(connection); !greeted.ok()) return greeted;
    connection.socket->set_handler(
        [this, number = connections_.size() - 1] { failure_.Update(Receive(number)); });
    return absl::OkStatus();
  }

  absl::Status Send(size_t number, const Batch& batch) override {
    Connection& connection = connections_[number];
    requests_.Truncate(0);
    connection.batch = &batch;
    connection.checked_replies = 0;
    connection.replies = codec_->Encode(batch, requests_);
    connection.socket->Send(requests_.view());
    return StatusOf(connection);
  }

  absl::Status Poll(Duration max_wait, ReplyCounts& counts,
                    absl::FunctionRef<void(size_t)> finished) override {
    constexpr Duration kTimerStep = std::chrono::milliseconds(1);
    timer_.Reset();
    if (max_wait < kTimerStep || max_wait % kTimerStep != Duration::zero()) {
      timer_.RingAfter(max_wait);
    }
    bool any_finished = false;
    const auto finish = [&](size_t number) {
      any_finished = true;
      finished(number);
    };
    polling_.emplace(Polling{counts, finish});
    loop_.RunUntil([&] { return timer_.rung() || any_finished || !failure_.ok(); },
                   loop_.Now() + std::max(max_wait, kTimerStep));
    polling_.reset();
    return failure_;
  }

 private:
  struct Connection {
    size_t server = 0;
    std::unique_ptr<net::Socket> socket;
    const Batch* batch = nullptr;  // While one is under way.
    ByteBuffer input;
    size_t replies = 0;
    size_t checked_replies = 0;
  };
  struct Polling {
    ReplyCounts& counts;
    absl::FunctionRef<void(size_t)> finished;
  };

  absl::Status Failure(const Connection& connection, absl::string_view what) const {
    return absl::UnavailableError(absl::StrCat(layout_.addresses()[connection.server], ": ", what));
  }

  absl::Status StatusOf(const Connection& connection) const {
    const absl::Status& failure = connection.socket->failure();
    return failure.ok() ? failure : Failure(connection, failure.message());
  }

  absl::Status Unexpected(const Connection& connection, std::string_view reply) const {
    constexpr size_t kShownBytes = 100;
    return Failure(connection, "unexpected reply: " +
                                   absl::CHexEscape(std::string(reply.substr(0, kShownBytes))));
  }

  absl::Status Read(Connection& connection) const {
    const bool more = connection.socket->Read(connection.input, kReceiveBytes);
    if (more || !connection.socket->failure().ok()) return StatusOf(connection);
    return Failure(connection, "it closed the connection");
  }

  absl::Status Greet(Connection& connection) {
    const auto [request, expected] = codec_->Greet();
    net::Socket& socket = *connection.socket;
    socket.Send(request);
    const Instant deadline = loop_.Now() + timeout_;
    while (connection.input.view() != expected) {
      if (!loop_.RunUntil([&] { return socket.readable() || !socket.failure().ok(); }, deadline)) {
        return Failure(connection, "Connection timed out");
      }
      absl::Status status = socket.readable() ? Read(connection) : StatusOf(connection);
      if (!expected.starts_with(connection.input.view())) {
        return Unexpected(connection, connection.input.view());
      }
      if (!status.ok()) return status;
    }
    connection.input.Clear();
    return absl::OkStatus();
  }

  absl::Status Receive(size_t number) {
    Connection& connection = connections_[number];
    while (connection.socket->readable()) {
      absl::Status status = Read(connection);
      if (status.ok()) status = Check(connection);
      if (!status.ok()) return status;
      if (connection.batch != nullptr && connection.checked_replies == connection.replies) {
        connection.batch = nullptr;
        polling_->finished(number);
      }
    }
    return StatusOf(connection);
  }

  absl::Status Check(Connection& connection) const {
    std::string_view unread = connection.input.view();
    for (; !unread.empty(); ++connection.checked_replies) {
      if (connection.checked_replies == connection.replies) return Unexpected(connection, unread);
      const resp::Parsed parsed =
          codec_->Check(*connection.batch, connection.checked_replies, unread, polling_->counts);
      if (parsed.status == resp::ParseStatus::kIncomplete && unread.size() < kLongestReplyBytes) {
        break;
      }
      if (parsed.status != resp::ParseStatus::kComplete) return Unexpected(connection, unread);
      unread.remove_prefix(parsed.bytes);
    }
    connection.input.DropFront(connection.input.size() - unread.size());
    return absl::OkStatus();
  }

  const Layout layout_;
  const std::unique_ptr<ProtocolCodec> codec_;
  const Duration timeout_;
  net::Loop loop_;
  PreciseTimer timer_{loop_};
  std::vector<Connection> connections_;
  ByteBuffer requests_;
  std::optional<Polling> polling_;  // Set whenever the loop runs while a batch is under way.
  absl::Status failure_;
};

}  // namespace

std::optional<std::string_view> ProtocolCodec::TakeValue(std::string_view& input,
                                                         std::string_view mark) {
  std::string_view rest = input;
  if (!rest.starts_with(mark)) return std::nullopt;
  rest.remove_prefix(mark.size());
  uint32_t bytes = 0;
  const auto [end, error] = std::from_chars(rest.begin(), rest.end(), bytes);
  rest.remove_prefix(end - rest.begin());
  if (error != std::errc() || rest.size() < bytes + 2 * kEnd.size() || !rest.starts_with(kEnd) ||
      !rest.substr(kEnd.size() + bytes).starts_with(kEnd)) {
    return std::nullopt;
  }
  input = rest.substr(bytes + 2 * kEnd.size());
  return rest.substr(kEnd.size(), bytes);
}

std::unique_ptr<Transport> MakeSocketTransport(Layout layout, std::unique_ptr<ProtocolCodec> codec,
                                               Duration timeout) {
  return std::make_unique<SocketTransport>(std::move(layout), std::move(codec), timeout);
}

}  // namespace thermos::kvctl
