#include "common/http/connection.h"

#include <fcntl.h>
#include <sys/socket.h>

#include <algorithm>
#include <utility>

#include "absl/strings/ascii.h"

namespace thermos::http {
namespace {

// From accepting to closing. Prometheus waits as long by default.
constexpr Duration kConnectionTimeout = std::chrono::seconds(10);
// Over the 32 KiB after which the library refuses a request. The rest is read and dropped.
constexpr size_t kMaxRequestBytes = 64 * kKiB;
// A client that never pauses gets only so much of a turn, and is left to its deadline.
constexpr int kReadsPerEvent = 64;
constexpr char kTlsHandshake = 0x16;

// The library would leave a client of another protocol without an answer.
constexpr std::string_view kNotHttp =
    "HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\nthis port speaks plain HTTP/1.1\n";

// A request starts with capitals, and then a space.
bool MayBeHttp(std::string_view start) {
  const auto other = std::ranges::find_if_not(start, absl::ascii_isupper);
  return other == start.end() || *other == ' ';
}

}  // namespace

Connection::Connection(net::Loop& loop, int descriptor, Options options)
    : loop_(loop),
      descriptor_(descriptor),
      options_(std::move(options)),
      deadline_(loop, options_.end) {
  deadline_.RingWithin(kConnectionTimeout);
  client_.emplace(descriptor, nullptr, nullptr);
  client_->set_handler([this] {
    if (client_->readable()) Begin();
  });
  client_->Attach(loop_);
}

void Connection::Begin() {
  char peeked[16];
  const std::string_view start(
      peeked, std::max<ssize_t>(recv(descriptor_, peeked, sizeof peeked, MSG_PEEK), 0));
  secure_ = options_.certificates != nullptr && start.starts_with(kTlsHandshake);
  if (secure_) {
    const int copy = fcntl(descriptor_, F_DUPFD_CLOEXEC, 0);
    if (copy < 0) return deadline_.RingWithin(Duration::zero());
    client_.emplace(copy, options_.certificates().get(), nullptr);
    client_->Attach(loop_);
  }
  client_->set_handler([this] { Relay(); });
  if (!secure_ && !MayBeHttp(start)) {
    client_->Send(kNotHttp);
  } else if (!ConnectToLibrary()) {
    return deadline_.RingWithin(Duration::zero());
  }
  Relay();
}

bool Connection::ConnectToLibrary() {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) != 0) return false;
  library_.emplace(ends[0], nullptr, nullptr);
  library_->set_handler([this] { Relay(); });
  library_->Attach(loop_);
  options_.serve(ends[1]);
  return true;
}

// The socket stays open until the client hangs up, because closing with bytes unread would reset
// the connection, and could lose the response.
void Connection::Relay() {
  RelayRequest();
  RelayResponse();
  if (!client_->failure().ok() || (request_ended_ && response_ended_)) {
    deadline_.RingWithin(Duration::zero());
  }
}

void Connection::RelayRequest() {
  for (int i = 0; i < kReadsPerEvent && !request_ended_ && client_->readable(); ++i) {
    ByteBuffer input;
    request_ended_ = !client_->Read(input, net::Stream::kReadBytes);
    if (library_ && request_bytes_ < kMaxRequestBytes) library_->Send(input.view());
    request_bytes_ += input.size();
  }
  if (request_ended_ && library_ && library_->unsent_bytes() == 0) library_->EndWrites();
}

void Connection::RelayResponse() {
  while (library_ && library_->readable()) {
    ByteBuffer output;
    const bool ended = !library_->Read(output, net::Stream::kReadBytes);
    client_->Send(output.view());
    if (ended) library_.reset();
  }
  if (library_ || client_->unsent_bytes() > 0) return;
  if (!std::exchange(response_ended_, true)) client_->EndWrites();
}

}  // namespace thermos::http
