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

  // Writes the next message, with up to `room` bytes of log. Returns false if there is nothing to
  // send. A server whose memory is exhausted holds its acknowledgements back.
  bool Compose(Outbox& outbox, size_t room, internal::LogTraffic& traffic);
  // Takes in the peer's acknowledgements and log, and queues acknowledgements for that log. The log
  // is applied now only if its sender asks for that.
  void Receive(Outbox& outbox, const internal::LogTraffic& traffic);
  // Applies the log of each replica that has gathered much of it in Receive. Backup::Tidy applies
  // the rest.
  void ApplyGathered();
  // Makes each primary send its unacknowledged log again. Call when the route's stream has broken.
  void Rewind(const Outbox& outbox);

 private:
  Roles& roles_;
  std::vector<std::pair<PartitionId, AssignmentKind>> gathered_;
};

}  // namespace thermos
