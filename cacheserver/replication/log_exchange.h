// The log lane: moves log and acknowledgements between a server's roles and one peer's messages.
#pragma once

#include "absl/functional/function_ref.h"
#include "cacheserver/replication/memory_guard.h"
#include "cacheserver/replication/roles.h"

namespace thermos {

// Thread-safe.
class LogExchange {
 public:
  LogExchange(Roles& roles, const MemoryGuard& memory) : roles_(roles), memory_(memory) {}

  // Writes the next message for the peer, with up to `room` bytes of log. False if there is nothing
  // to say.
  bool Compose(Link& link, size_t room, internal::LogTraffic& traffic);

  // Calls `send` when the acknowledgements may leave: before the log is applied, or after. In the
  // first case a little log may be left for Backup::Tidy to apply.
  void Receive(Link& link, const internal::LogTraffic& traffic, absl::FunctionRef<void()> send);

  // The stream to the peer has broken.
  void Rewind(Link& link);

  // Sends the acknowledgements that were held back for want of memory, if there is some now.
  void Tick();

 private:
  Roles& roles_;
  const MemoryGuard& memory_;
  std::atomic<bool> acks_withheld_ = false;
};

}  // namespace thermos
