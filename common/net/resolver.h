// From names to socket addresses, and back to text.
#pragma once

#include <sys/socket.h>

#include <functional>
#include <vector>

#include "absl/status/statusor.h"
#include "common/net/loop.h"
#include "common/text/address.h"

namespace thermos::net {

struct Endpoint {
  sockaddr* address() { return reinterpret_cast<sockaddr*>(&storage); }
  HostPort ToHostPort();

  sockaddr_storage storage{};
  socklen_t size = sizeof storage;
};

// Each address of the host once. The error is NOT_FOUND if there is no such host.
using Resolved = absl::StatusOr<std::vector<Endpoint>>;

// Waits for the name servers.
Resolved Resolve(const HostPort& address);

// Calls `done` later, on `loop`. A name is looked up on a thread that ends with the look-up.
void ResolveLater(const HostPort& address, Loop& loop, std::function<void(Resolved)> done);

}  // namespace thermos::net
