// Serves the coordinators of steps across partitions, for the primaries of one loop.
#pragma once

#include <list>
#include <map>
#include <memory>
#include <memory_resource>
#include <optional>
#include <utility>
#include <vector>

#include "cacheserver/partition/keyspaces.h"
#include "cacheserver/roles/obstacle.h"
#include "cacheserver/snapshot/snapshot_readers.h"
#include "cacheserver/transaction/finisher.h"
#include "cacheserver/transaction/key_listing.h"

namespace thermos {

// A grant is what an attempt holds at one partition: its locks and its listings. An attempt gets
// one with its first request, and never another. So a later request that finds its grant, not
// ended, runs under the same locks under which the step read (R21). For its loop alone.
class Participant {
 public:
  Participant(Roles& roles, StepOutbox& outbox, Finisher& finisher, SnapshotReaders& snapshots);

  // Serves a LOCK, LIST, PREPARE or COMMIT.
  void OnRequest(std::unique_ptr<StepMessage> request);
  // A fast path for a PREPARE without writes. If the partition can answer DONE at once, this ends
  // the grant and returns true, and the caller must send that answer. Otherwise it changes nothing.
  bool TryPrepareReadOnly(const StepMessage& request, Instant now);
  void OnRenew(const StepMessage& renew);
  void OnRelease(const StepMessage& release);
  bool HasGrant(PartitionId partition, const StepId& step) const;

  // Retries the requests that wait. Returns whether any has been answered.
  bool Advance();
  // Ends the grants of coordinators that are silent or have been replaced.
  void Tick(Instant now);
  bool idle() const { return grants_.empty(); }

 private:
  // How far the log must be before an answer leaves.
  struct SafePoint {
    std::shared_ptr<CommitPoint> commit_point;
    LogPosition position = 0;
    bool needs_disk = false;
    bool has_logged = false;
  };
  struct Grant {
    Grant(Primary& primary, const StepMessage& first);

    const StepId step;
    const PartitionId partition;
    const PartitionId home;
    LockTable::Claim claim;
    LogPosition safe_at = 0;  // What the step has read is safe from this commit point on (R5).
    Instant heard_at;
    size_t step_bytes = 0;
    std::list<KeyListing> listings;

    std::unique_ptr<StepMessage> request;  // Until it is answered.
    Instant obstructed_since = Instant::max();
    bool awaits_lock = false;
    std::optional<SafePoint> awaited;  // Once a PREPARE or a COMMIT has been carried out.
  };
  enum class Outcome { kWaits, kAnswered, kEnded };
  using GrantKey = std::pair<StepId, PartitionId>;

  Outcome Serve(Grant& grant, Instant now);
  Obstacle CheckServingFor(const StepMessage& request, const Primary& primary, Instant now) const;
  Obstacle Lock(Primary& primary, Grant& grant, Instant now);
  void Fetch(Primary& primary, Grant& grant, UnixMillis now);
  Outcome List(Primary& primary, Grant& grant);
  Obstacle AdmitWrites(Primary& primary, const StepMessage& request, std::span<const Write> writes,
                       Instant now);
  Outcome Prepare(Primary& primary, Grant& grant, std::span<const Write> writes);
  Outcome Commit(Primary& primary, Grant& grant, std::span<const Write> writes);
  // Answers once the log is safe up to `position`. With `is_record`, for an intent or a decision,
  // that means on the backups and the disk in every mode. Otherwise it is as R5 says.
  Outcome AwaitSafety(Primary& primary, Grant& grant, LogPosition position, bool is_record);
  Outcome AnswerIfSafe(Grant& grant);
  Outcome WaitOrFail(Grant& grant, Obstacle obstacle, Instant now);

  StepMessage& Answer(const StepMessage& request, StepMessage::Kind kind);
  Outcome Fail(const StepMessage& request, const Failure& failure);
  // Answers the request of a grant that ends before the request is done.
  Outcome GiveUp(const Grant& grant);
  void Remove(const Grant& grant);

  Roles& roles_;
  StepOutbox& outbox_;
  Finisher& finisher_;
  SnapshotReaders& snapshots_;
  std::pmr::unsynchronized_pool_resource pool_;
  std::pmr::map<GrantKey, Grant> grants_{&pool_};
  std::vector<Grant*> waiting_;
};

}  // namespace thermos
