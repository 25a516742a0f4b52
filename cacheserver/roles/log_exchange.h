// The log lane: moves log and acknowledgements between a server's roles and one peer's messages.
#pragma once

#include <atomic>
#include <mutex>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "cacheserver/memory/memory_guard.h"
#include "cacheserver/roles/roles.h"

namespace thermos {

// Thread-safe.
class LogExchange {
 public:
  LogExchange(Roles& roles, const MemoryGuard& memory) : roles_(roles), memory_(memory) {}

  // Writes the next message for the peer, with up to `room` bytes of log. False if there is nothing
  // to say. A server without memory acknowledges nothing.
  bool Compose(Link& link, size_t room, internal::LogTraffic& traffic);

  // Queues the acknowledgements. Applies the log only if its sender asks for that.
  void Receive(Link& link, const internal::LogTraffic& traffic);
  // Applies the log of each replica that Receive has left with much. The rest is for Backup::Tidy.
  void ApplyGathered();

  // The stream to the peer has broken.
  void Rewind(Link& link);

 private:
  using Replicas = absl::InlinedVector<std::pair<PartitionId, AssignmentKind>, 32>;

  void NoteGathered(PartitionId partition, AssignmentKind kind);

  Roles& roles_;
  const MemoryGuard& memory_;

  std::mutex mutex_;  // Taken after a role's.
  Replicas gathered_;
  std::atomic<bool> any_gathered_ = false;
};

}  // namespace thermos
