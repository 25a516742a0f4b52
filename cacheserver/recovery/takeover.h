// The first stage of a recovery: the switch.
#pragma once

#include <map>
#include <memory>
#include <optional>

#include "cacheserver/roles/bulk_mailbox.h"
#include "cacheserver/roles/roles.h"

namespace thermos {

// Turns this server's replica of a partition into its primary. It first hears from every complete
// backup, each of which by then refuses the old epoch, takes on the longest log among them (R9),
// and lets the old primary's leases run out (R6).
//
// An heir does the same, but need not wait: its predecessor has stopped.
//
// After an accepted loss this server may have no replica. It then copies a backup's, or starts
// empty if none is left.
//
// For its loop alone.
class Takeover {
 public:
  Takeover(Roles& roles, BulkMailbox& mailbox, const ClusterMap& map, PartitionId partition);

  // True when it is over, and the primary is installed unless the map has moved on.
  bool Advance(const ClusterMap& map);

  void OnTail(ServerId from, const internal::Tail& tail);
  void OnSalvage(ServerId from, const internal::Salvage& salvage);

 private:
  void ChooseSalvageSource(const Group& group);
  void AskForSalvage();
  void AskForTail(ServerId backup);
  void ApplyReceived();

  Roles& roles_;
  BulkMailbox& mailbox_;
  const Clock& clock_;
  const PartitionId partition_;
  const Epoch epoch_;
  const bool handed_over_;

  std::unique_ptr<Replica> replica_;
  bool own_replica_ = false;
  ServerId salvage_source_ = ServerId::kNone;
  uint64_t salvage_cursor_ = 0;

  std::map<ServerId, LogPosition> ends_;
  Instant leases_end_{};
  std::optional<Instant> asked_at_;
};

}  // namespace thermos
