#include "common/net/listener.h"

#include <glog/logging.h>
#include <netinet/in.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>

#include "common/process/resources.h"

namespace thermos::net {
namespace {

// A rush of clients must not hold up the loop's other work.
constexpr int kAcceptsPerTurn = 64;
// Accepting fails when the process is out of descriptors, and would fail again at once.
constexpr Duration kPauseAfterFailure = std::chrono::milliseconds(100);
constexpr Duration kPauseWhenFull = std::chrono::milliseconds(10);

absl::Status CannotListen(const HostPort& address, const std::string& cause) {
  return absl::UnavailableError("cannot listen on " + address.ToString() + ": " + cause);
}

}  // namespace

absl::StatusOr<std::unique_ptr<Listener>> Listener::Bind(const HostPort& address) {
  RaiseDescriptorLimit();
  const Resolved endpoints = Resolve(address);
  if (!endpoints.ok()) return CannotListen(address, std::string(endpoints.status().message()));
  std::unique_ptr<Listener> listener(new Listener(address));
  int error = 0;
  for (const Endpoint& endpoint : *endpoints) {
    error = listener->Listen(endpoint);
    // If another process had one of the host's addresses, some clients would reach that process.
    if (error == EADDRINUSE && address.port != 0) {
      return CannotListen(
          address, "the address is already in use; stop what has it, or choose another port");
    }
  }
  if (!listener->descriptors_.empty()) return listener;
  return CannotListen(address, std::system_category().message(error));
}

int Listener::Listen(Endpoint endpoint) {
  // Both families keep the port in the same place.
  reinterpret_cast<sockaddr_in&>(endpoint.storage).sin_port = htons(address_.port);
  const int descriptor =
      socket(endpoint.storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (descriptor < 0) return errno;
  const int on = 1;
  const int off = 0;
  setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  setsockopt(descriptor, IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off);
  if (bind(descriptor, endpoint.address(), endpoint.size) != 0 ||
      listen(descriptor, SOMAXCONN) != 0 ||
      getsockname(descriptor, endpoint.address(), &endpoint.size) != 0) {
    const int error = errno;
    close(descriptor);
    return error;
  }
  address_.port = endpoint.ToHostPort().port;
  descriptors_.push_back(descriptor);
  return 0;
}

Listener::~Listener() {
  for (const int descriptor : descriptors_) {
    if (loop_ != nullptr) loop_->Unwatch(descriptor, *this);
    close(descriptor);
  }
}

void Listener::Start(Loop& loop, std::function<void(std::unique_ptr<Socket>)> receiver) {
  if (security::ThisServer().tokens != nullptr) logins_ = std::make_shared<PendingLogins>();
  StartPlain(loop, [this, receiver = std::move(receiver)](int descriptor) {
    const security::CertificateSource& source = security::ThisServer().identity.certificates;
    const auto certificates = source != nullptr ? source() : nullptr;
    receiver(std::make_unique<Socket>(descriptor, certificates.get(), logins_));
  });
}

void Listener::StartPlain(Loop& loop, std::function<void(int)> receiver) {
  loop_ = &loop;
  receiver_ = std::move(receiver);
  timer_.emplace(loop, [this] { Accept(); });
  for (const int descriptor : descriptors_) loop.Watch(descriptor, *this);
}

void Listener::Accept() {
  if (logins_) logins_->DropOverdue();
  for (const int descriptor : descriptors_) {
    if (const std::optional<Duration> pause = AcceptFrom(descriptor)) timer_->RingWithin(*pause);
  }
  if (logins_ && logins_->count() > 0) timer_->RingWithin(PendingLogins::kTimeoutWhenFull / 10);
}

std::optional<Duration> Listener::AcceptFrom(int descriptor) {
  for (int i = 0; i < kAcceptsPerTurn; ++i) {
    if (logins_ && logins_->count() >= PendingLogins::kMaxCount) return kPauseWhenFull;
    const int client = accept4(descriptor, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (client >= 0) {
      receiver_(client);
    } else if (errno == EAGAIN) {
      return std::nullopt;
    } else if (const int error = errno; error != ECONNABORTED) {
      LOG_EVERY_T(WARNING, 10) << "cannot accept a client at " << address_.ToString() << ": "
                               << std::system_category().message(error);
      return kPauseAfterFailure;
    }
  }
  return Duration::zero();
}

}  // namespace thermos::net
