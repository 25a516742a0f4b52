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

// An attempt gets one grant at a partition, with its first request, and never another. So whatever
// finds the grant there, and not ended, runs under the very locks under which the step read (R21).
// For its loop alone.
class Participant {
 public:
  Participant(Roles& roles, StepOutbox& outbox, Finisher& finisher, SnapshotReaders& snapshots);

  // LOCK, LIST, PREPARE or COMMIT.
  void OnRequest(std::unique_ptr<StepMessage> request);
  // For a PREPARE without writes: does all that OnRequest would before it answers DONE, or nothing.
  bool TryLetGo(const StepMessage& request, Instant now);
  void OnRenew(const StepMessage& renew);
  void OnRelease(const StepMessage& release);
  bool HasGrant(PartitionId partition, const StepId& step) const;

  // Tries the requests that wait. Returns whether any got further.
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
    LogPosition safe_at = 0;  // Of what it has been shown (R5).
    Instant heard_at;
    size_t step_bytes = 0;
    std::list<KeyListing> listings;

    std::unique_ptr<StepMessage> request;  // Until it is answered.
    Instant obstructed_since = Instant::max();
    bool awaits_lock = false;
    std::optional<SafePoint> awaited;  // Once a PREPARE or a COMMIT has been carried out.
  };
  enum class Outcome { kWaits, kAnswered, kEnded };
  using Place = std::pair<StepId, PartitionId>;

  Outcome Serve(Grant& grant, Instant now);
  Obstacle CheckServingFor(const StepMessage& request, const Primary& primary, Instant now) const;
  Obstacle Lock(Primary& primary, Grant& grant, Instant now);
  void Fetch(Primary& primary, Grant& grant, UnixMillis now);
  Outcome List(Primary& primary, Grant& grant);
  Obstacle AdmitWrites(Primary& primary, const StepMessage& request, std::span<const Write> writes,
                       Instant now);
  Outcome Prepare(Primary& primary, Grant& grant, std::span<const Write> writes);
  Outcome Commit(Primary& primary, Grant& grant, std::span<const Write> writes);
  // With `is_record`, in any mode, as for an intent or a decision. Otherwise as R5 says.
  Outcome AwaitSafety(Primary& primary, Grant& grant, LogPosition position, bool is_record);
  Outcome AnswerIfSafe(Grant& grant);
  Outcome Overcome(Grant& grant, Obstacle obstacle, Instant now);

  StepMessage& Answer(const StepMessage& request, StepMessage::Kind kind);
  Outcome Fail(const StepMessage& request, const Failure& failure);
  // For a grant that ends with its request unanswered.
  Outcome GiveUp(const Grant& grant);
  void Remove(const Grant& grant);

  Roles& roles_;
  StepOutbox& outbox_;
  Finisher& finisher_;
  SnapshotReaders& snapshots_;
  std::pmr::unsynchronized_pool_resource pool_;
  std::pmr::map<Place, Grant> grants_{&pool_};
  std::vector<Grant*> waiting_;
};

}  // namespace thermos
