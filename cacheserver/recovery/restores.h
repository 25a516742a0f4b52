// The partitions that a loop is restoring from disks.
#pragma once

#include <map>

#include "cacheserver/recovery/restorer.h"

namespace thermos {

// The restores take turns. For its loop alone.
class Restores {
 public:
  Restores(Roles& roles, BulkMailbox& mailbox) : roles_(roles), mailbox_(mailbox) {}

  // Returns true if more keys can be served than before.
  bool Advance(const View& view);
  // Whether clients wait for a partition that is being read, on any loop.
  bool reading() const { return reading_.total() > 0; }
  // What it takes of the limit that the loops share.
  size_t turns() const { return reading_.own(); }
  void OnChunk(ServerId from, const internal::Bulk& bulk);
  void Report(const ClusterMap& map, internal::Heartbeat& heartbeat) const;

 private:
  Roles& roles_;
  BulkMailbox& mailbox_;
  TaskShare reading_{roles_.server().restores};
  std::map<PartitionId, Restorer> restorers_;
};

}  // namespace thermos
