#include "common/rpc/door.h"

#include <arpa/inet.h>
#include <glog/logging.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <unistd.h>

#include <cstring>
#include <string>
#include <utility>

#include "common/process/ticker.h"

namespace thermos::rpc {
namespace {

constexpr int kSocketFlags = SOCK_NONBLOCK | SOCK_CLOEXEC;

void SetOption(int socket, int level, int name, int value) {
  setsockopt(socket, level, name, &value, sizeof value);
}

// Both families keep it at the same place.
in_port_t& PortIn(sockaddr& address) { return reinterpret_cast<sockaddr_in&>(address).sin_port; }

// As gRPC has it: an IPv4 caller of an IPv6 socket is an IPv4 caller.
std::string TextOf(sockaddr& address) {
  const in6_addr& ip6 = reinterpret_cast<sockaddr_in6&>(address).sin6_addr;
  char host[INET6_ADDRSTRLEN];
  if (address.sa_family == AF_INET) {
    inet_ntop(AF_INET, &reinterpret_cast<sockaddr_in&>(address).sin_addr, host, sizeof host);
  } else if (IN6_IS_ADDR_V4MAPPED(&ip6)) {
    inet_ntop(AF_INET, &ip6.s6_addr32[3], host, sizeof host);
  } else {
    inet_ntop(AF_INET6, &ip6, host, sizeof host);
  }
  return HostPort{host, ntohs(PortIn(address))}.ToString();
}

}  // namespace

Door::~Door() {
  for (const int listener : listeners_) shutdown(listener, SHUT_RDWR);
  if (thread_.joinable()) thread_.join();
  for (const int listener : listeners_) close(listener);
}

absl::StatusOr<uint16_t> Door::Listen(HostPort address) {
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(address.host.c_str(), "0", &hints, &found)) {
    return absl::UnavailableError(gai_strerror(error));
  }
  int error = 0;
  for (addrinfo* one = found; one != nullptr; one = one->ai_next) {
    const int listener = socket(one->ai_family, SOCK_STREAM | kSocketFlags, 0);
    SetOption(listener, SOL_SOCKET, SO_REUSEADDR, 1);
    if (one->ai_family == AF_INET6) SetOption(listener, IPPROTO_IPV6, IPV6_V6ONLY, 0);
    PortIn(*one->ai_addr) = htons(address.port);
    if (bind(listener, one->ai_addr, one->ai_addrlen) == 0 && listen(listener, SOMAXCONN) == 0 &&
        getsockname(listener, one->ai_addr, &one->ai_addrlen) == 0) {
      address.port = ntohs(PortIn(*one->ai_addr));
      listeners_.push_back(listener);
    } else {
      error = errno;
      close(listener);
    }
  }
  freeaddrinfo(found);
  if (listeners_.empty()) return absl::UnavailableError(std::strerror(error));
  return address.port;
}

void Door::Open(Receiver receiver) {
  thread_ = std::thread([this, receiver = std::move(receiver)] {
    NameThisThread("grpc-accept");
    Run(receiver);
  });
}

void Door::Run(const Receiver& receiver) {
  std::vector<pollfd> watched;
  watched.reserve(listeners_.size());
  for (const int listener : listeners_) watched.push_back({listener, POLLIN});
  while (true) {
    if (poll(watched.data(), watched.size(), -1) < 0) continue;
    for (const pollfd& listener : watched) {
      if ((listener.revents & POLLHUP) != 0) return;
      if (listener.revents != 0 && !AcceptOne(listener.fd, receiver)) {
        std::this_thread::sleep_for(security::Lobby::kCheckInterval);
      }
    }
  }
}

bool Door::AcceptOne(int listener, const Receiver& receiver) {
  if (lobby_.full()) return false;
  sockaddr_storage storage{};
  auto& caller = reinterpret_cast<sockaddr&>(storage);
  socklen_t size = sizeof storage;
  const int socket = accept4(listener, &caller, &size, kSocketFlags);
  if (socket < 0) {
    if (errno == EMFILE || errno == ENFILE) {
      LOG_EVERY_T(WARNING, 10) << "cannot accept a gRPC client: too many files are open";
    }
    return false;
  }
  SetOption(socket, IPPROTO_TCP, TCP_NODELAY, 1);
  lobby_.Enter(TextOf(caller), socket);
  receiver(socket, listener);
  return true;
}

}  // namespace thermos::rpc
