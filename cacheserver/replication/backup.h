// What a server keeps for one assignment.
#pragma once

#include <memory>
#include <vector>

#include "cacheserver/replication/replica.h"
#include "cacheserver/replication/resources.h"
#include "cacheserver/stripe/parity_table.h"

namespace thermos {

// A replica of each of a group's partitions, and one row of its parity. For an heir, a
// replica of one partition alone. Lasts for one FillId. Not thread-safe.
class Backup {
 public:
  Backup(Resources& resources, const Group& group, const BackupAssignment& assignment);

  FillId fill() const { return fill_; }
  ParityTable& parity() { return parity_; }
  const ParityTable& parity() const { return parity_; }

  // Null once this server has taken the partition over.
  Replica* replica(MemberIndex member) const { return replicas_[Raw(member)].get(); }

  // The same, but also null unless it follows `epoch` and has been filled.
  Replica* Follower(MemberIndex member, Epoch epoch) const;

  // For a takeover. The parity stays, for this decode and for others.
  std::unique_ptr<Replica> Release(MemberIndex member);
  // The size of the hot keys that have left with takeovers.
  size_t released_bytes() const { return released_bytes_; }

  size_t replica_bytes() const;

  void ApplyReceived();
  // Applies what the replicas have received, and does one bounded step of housekeeping. False if
  // there is none.
  bool Tidy(UnixMillis now);
  void Tick();

 private:
  const FillId fill_;
  ParityTable parity_;
  std::vector<std::unique_ptr<Replica>> replicas_;  // By MemberIndex.
  size_t released_bytes_ = 0;
};

}  // namespace thermos
