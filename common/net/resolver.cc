#include "common/net/resolver.h"

#include <netdb.h>

#include <algorithm>
#include <cstring>
#include <memory>
#include <thread>

namespace thermos::net {
namespace {

Resolved LookUp(const HostPort& address, int flags) {
  const addrinfo hints{.ai_flags = flags | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* list = nullptr;
  const int error =
      getaddrinfo(address.host.c_str(), std::to_string(address.port).c_str(), &hints, &list);
  if (error == EAI_NONAME) return absl::NotFoundError(gai_strerror(error));
  if (error != 0) return absl::UnavailableError(gai_strerror(error));
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(list, freeaddrinfo);
  std::vector<Endpoint> endpoints;
  for (const addrinfo* each = list; each != nullptr; each = each->ai_next) {
    const auto is_same = [each](const Endpoint& other) {
      return std::memcmp(&other.storage, each->ai_addr, each->ai_addrlen) == 0;
    };
    if (std::ranges::any_of(endpoints, is_same)) continue;
    endpoints.push_back({.size = each->ai_addrlen});
    std::memcpy(&endpoints.back().storage, each->ai_addr, each->ai_addrlen);
  }
  return endpoints;
}

}  // namespace

HostPort Endpoint::ToHostPort() {
  char host[NI_MAXHOST] = "";
  char port[NI_MAXSERV] = "0";
  getnameinfo(address(), size, host, sizeof host, port, sizeof port,
              NI_NUMERICHOST | NI_NUMERICSERV);
  return {host, static_cast<uint16_t>(std::stoi(port))};
}

Resolved Resolve(const HostPort& address) { return LookUp(address, 0); }

void ResolveLater(const HostPort& address, Loop& loop, std::function<void(Resolved)> done) {
  if (Resolved numeric = LookUp(address, AI_NUMERICHOST); numeric.ok()) {
    return loop.Defer(std::bind_front(std::move(done), std::move(numeric)));
  }
  std::thread([address, post = loop.Poster(), done = std::move(done)]() mutable {
    post(std::bind_front(std::move(done), Resolve(address)));
  }).detach();
}

}  // namespace thermos::net
