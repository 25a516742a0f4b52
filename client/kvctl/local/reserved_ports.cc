#include "client/kvctl/local/reserved_ports.h"

#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include "absl/strings/str_cat.h"
#include "client/kvctl/files/files.h"

namespace thermos::kvctl {

ReservedPorts::~ReservedPorts() {
  for (const int held : sockets_) close(held);
}

// The socket is bound and does not listen.
absl::Status ReservedPorts::Reserve(uint16_t& port) {
  const int held = sockets_.emplace_back(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const int on = 1;
  sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  socklen_t size = sizeof address;
  if (setsockopt(held, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) != 0 ||
      bind(held, generic, size) != 0 || getsockname(held, generic, &size) != 0) {
    return SystemError(absl::StrCat("cannot listen on port ", port));
  }
  port = ntohs(address.sin_port);
  return absl::OkStatus();
}

}  // namespace thermos::kvctl
