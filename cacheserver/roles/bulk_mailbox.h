// The bulk lane, as a loop's background work sees it.
#pragma once

#include <vector>

#include "cacheserver/roles/roles.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {

// Carries requests and answers, also from a server to itself. Any may be lost. Not thread-safe.
class BulkMailbox {
 public:
  struct Delivery {
    ServerId from{};
    internal::Bulk bulk;
  };

  explicit BulkMailbox(Roles& roles) : roles_(roles) {}

  // Returns a message that has only its partition and epoch set.
  static internal::Bulk About(PartitionId partition, Epoch epoch);

  // The message must be about a partition of this loop.
  void Send(ServerId to, internal::Bulk bulk);
  // Queues what has arrived, for the background work.
  void Deliver(ServerId from, internal::Bulk bulk);
  std::vector<Delivery> TakeDeliveries();
  bool HasDeliveries() const { return !inbox_.empty(); }

 private:
  Roles& roles_;
  std::vector<Delivery> inbox_;
  size_t inbox_bytes_ = 0;
};

}  // namespace thermos
