// Keeps ports of loopback free for the processes that are about to listen on them.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

#include "absl/status/status.h"

namespace thermos::kvctl {

// While it lives, the kernel gives none of them to a socket that asks for any free port. A server
// that names one, and sets SO_REUSEADDR, gets it.
class ReservedPorts {
 public:
  ReservedPorts() = default;
  ReservedPorts(ReservedPorts&& other) noexcept : sockets_(std::exchange(other.sockets_, {})) {}
  ~ReservedPorts();

  // Replaces 0 by a free port. Fails if something listens on it.
  absl::Status Reserve(uint16_t& port);

 private:
  std::vector<int> sockets_;
};

}  // namespace thermos::kvctl
