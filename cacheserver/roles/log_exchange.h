// The log lane: moves log and acknowledgements between a loop's roles and the messages of a route.
#pragma once

#include <utility>
#include <vector>

#include "cacheserver/roles/roles.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {

// For that loop alone.
class LogExchange {
 public:
  explicit LogExchange(Roles& roles) : roles_(roles) {}

  // Writes the next message, with up to `room` bytes of log. False if there is nothing to say. A
  // server without memory acknowledges nothing.
  bool Compose(Outbox& outbox, size_t room, internal::LogTraffic& traffic);
  // Takes in acknowledgements, and queues those for the log. Applies the log only if its sender
  // asks for that.
  void Receive(Outbox& outbox, const internal::LogTraffic& traffic);
  // Applies the log of each replica that Receive has left with much. The rest is for Backup::Tidy.
  void ApplyGathered();
  // The route's stream has broken.
  void Rewind(const Outbox& outbox);

 private:
  Roles& roles_;
  std::vector<std::pair<PartitionId, AssignmentKind>> gathered_;
};

}  // namespace thermos
