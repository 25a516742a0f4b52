#include "common/net/socket.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>
#include <utility>

namespace thermos::net {
namespace {

// As in Redis. Firewalls forget idle connections after about that long.
constexpr int kKeepAliveSeconds = 300;

// This fails only on a socket that is broken already, which its next use shows.
void SetOption(int descriptor, int level, int option, int value) {
  setsockopt(descriptor, level, option, &value, sizeof value);
}

absl::Status FailureOf(int error) {
  const bool absent = error == ECONNREFUSED || error == EHOSTUNREACH;
  return {absent ? absl::StatusCode::kNotFound : absl::StatusCode::kUnavailable,
          std::system_category().message(error)};
}

}  // namespace

Socket::Socket(int descriptor, const security::Certificates* certificates,
               std::shared_ptr<PendingLogins> logins)
    : descriptor_(descriptor), logins_(std::move(logins)) {
  open_ = true;
  Configure();
  if (certificates != nullptr) tls_.emplace(*certificates, descriptor_);
  if (logins_) logins_->Add(descriptor_);
}

Socket::Socket(Loop& loop, const std::string& address, const security::Identity& identity)
    : loop_(&loop), dialling_(std::make_shared<Dialling>()) {
  if (identity.certificates != nullptr) {
    dialling_->certificates = identity.certificates();
    dialling_->server_name = identity.NameExpectedAt(address);
  }
  ResolveLater(ParseHostPort(address).value_or(HostPort{}), loop,
               [this, alive = std::weak_ptr(dialling_)](Resolved endpoints) {
                 if (!alive.expired()) OnResolved(std::move(endpoints));
               });
}

Socket::~Socket() {
  OnLoggedIn();
  Close();
}

void Socket::Close() {
  if (descriptor_ < 0) return;
  if (loop_ != nullptr) loop_->Unwatch(descriptor_, *this);
  close(std::exchange(descriptor_, -1));
}

void Socket::Attach(Loop& loop) {
  loop_ = &loop;
  loop.Watch(descriptor_, *this);
}

void Socket::Detach() { std::exchange(loop_, nullptr)->Unwatch(descriptor_, *this); }

void Socket::Configure() const {
  SetOption(descriptor_, IPPROTO_TCP, TCP_NODELAY, 1);
  SetOption(descriptor_, SOL_SOCKET, SO_KEEPALIVE, 1);
  SetOption(descriptor_, IPPROTO_TCP, TCP_KEEPIDLE, kKeepAliveSeconds);
}

void Socket::LimitSilence(std::chrono::seconds limit) const {
  const int seconds = static_cast<int>(limit.count());
  SetOption(descriptor_, IPPROTO_TCP, TCP_USER_TIMEOUT, 1000 * seconds);
  SetOption(descriptor_, IPPROTO_TCP, TCP_KEEPIDLE, seconds / 2);
  SetOption(descriptor_, IPPROTO_TCP, TCP_KEEPINTVL, seconds / 4);
}

void Socket::OnResolved(Resolved endpoints) {
  if (endpoints.ok()) {
    dialling_->untried.assign(endpoints->rbegin(), endpoints->rend());
    ConnectToNext(EADDRNOTAVAIL);
  } else {
    Fail(endpoints.status());
  }
  if (!failure().ok()) Notify();
}

void Socket::ConnectToNext(int error) {
  for (Close(); !dialling_->untried.empty(); Close()) {
    Endpoint endpoint = dialling_->untried.back();
    dialling_->untried.pop_back();
    descriptor_ = socket(endpoint.storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (descriptor_ >= 0 &&
        (connect(descriptor_, endpoint.address(), endpoint.size) == 0 || errno == EINPROGRESS)) {
      Configure();
      return loop_->Watch(descriptor_, *this);
    }
    error = errno;
  }
  Fail(FailureOf(error));
}

void Socket::ContinueDialling() {
  if (!dialling_->connected) {
    int error = 0;
    socklen_t size = sizeof error;
    getsockopt(descriptor_, SOL_SOCKET, SO_ERROR, &error, &size);
    if (error != 0) return ConnectToNext(error);
    dialling_->connected = true;
    if (dialling_->certificates) {
      tls_.emplace(*dialling_->certificates, descriptor_, dialling_->server_name);
    }
  }
  const std::optional<bool> secure = tls_ ? tls_->Handshake() : true;
  if (!secure) return Fail(absl::UnavailableError(tls_->failure()));
  open_ = *secure;
  if (open_) dialling_.reset();
}

void Socket::OnEvents(uint32_t events) {
  if (!open_ && failure().ok()) ContinueDialling();
  if (open_) {
    hung_up_ |= (events & (EPOLLRDHUP | EPOLLHUP | EPOLLERR)) != 0;
    readable_ |= hung_up_ || (events & EPOLLIN) != 0;
    Flush();
  }
  if (open_ || !failure().ok()) Notify();
}

bool Socket::Read(ByteBuffer& input, size_t bytes) {
  if (tls_) return ReadRecords(input, bytes);
  const ssize_t count = recv(descriptor_, input.Reserve(bytes), bytes, 0);
  if (count <= 0) {
    readable_ = false;
    if (count == 0) return false;
    if (errno == EAGAIN) return true;
    Fail(FailureOf(errno));
    return false;
  }
  input.Commit(count);
  readable_ = hung_up_ || std::cmp_equal(count, bytes);
  return true;
}

bool Socket::ReadRecords(ByteBuffer& input, size_t bytes) {
  constexpr size_t kRoom = TlsSession::kRecordBytes;
  for (const size_t before = input.size(); readable_ && input.size() - before < bytes;) {
    const std::optional<size_t> count = tls_->Read({input.Reserve(kRoom), kRoom});
    input.Commit(count.value_or(0));
    readable_ = count > 0U;
    if (count) continue;
    if (!tls_->has_ended()) Fail(absl::UnavailableError(tls_->failure()));
    return false;
  }
  return true;
}

void Socket::Write(std::string_view& bytes) {
  if (tls_) {
    if (!tls_->Write(bytes)) Fail(absl::UnavailableError(tls_->failure()));
  } else if (const ssize_t count = send(descriptor_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
             count >= 0) {
    bytes.remove_prefix(count);
  } else if (errno != EAGAIN) {
    Fail(FailureOf(errno));
  }
}

void Socket::EndWrites() {
  if (tls_) tls_->EndWrites();
  shutdown(descriptor_, SHUT_WR);
}

bool Socket::HasHungUp() const {
  pollfd hang_up{.fd = descriptor_, .events = POLLRDHUP};
  return poll(&hang_up, 1, 0) > 0;
}

bool Socket::HasInput() const {
  int bytes = 0;
  return ioctl(descriptor_, FIONREAD, &bytes) == 0 && bytes > 0;
}

void Socket::Cork(bool corked) { SetOption(descriptor_, IPPROTO_TCP, TCP_CORK, corked ? 1 : 0); }

void Socket::OnLoggedIn() {
  if (logins_) std::exchange(logins_, nullptr)->Remove(descriptor_);
}

HostPort Socket::remote_address() const {
  Endpoint endpoint;
  getpeername(descriptor_, endpoint.address(), &endpoint.size);
  return endpoint.ToHostPort();
}

HostPort Socket::local_address() const {
  Endpoint endpoint;
  getsockname(descriptor_, endpoint.address(), &endpoint.size);
  return endpoint.ToHostPort();
}

Dialer DialerOn(Loop& loop) {
  return [&loop](const std::string& address) { return std::make_unique<Socket>(loop, address); };
}

}  // namespace thermos::net
