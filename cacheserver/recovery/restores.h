// The partitions that a server is restoring from disks.
#pragma once

#include <map>

#include "cacheserver/memory/memory_guard.h"
#include "cacheserver/recovery/restorer.h"

namespace thermos {

// They take turns. For the background work's thread alone.
class Restores {
 public:
  Restores(Roles& roles, BulkMailbox& mailbox, const MemoryGuard& memory)
      : roles_(roles), mailbox_(mailbox), memory_(memory) {}

  // Returns true if more keys can be served than before.
  bool Advance(const View& view);
  // Whether clients wait for a partition that is being read.
  bool reading() const;
  void OnChunk(ServerId from, const internal::Bulk& bulk);
  void Report(const ClusterMap& map, internal::Heartbeat& heartbeat) const;

 private:
  Roles& roles_;
  BulkMailbox& mailbox_;
  const MemoryGuard& memory_;
  std::map<PartitionId, Restorer> restorers_;
};

}  // namespace thermos
