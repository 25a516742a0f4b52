// Ends every intent as its home has decided (R20).
#pragma once

#include <map>
#include <set>
#include <utility>

#include "cacheserver/transaction/step_outbox.h"

namespace thermos {

// It works from what the primaries hold, so a successor goes on where a coordinator or an earlier
// primary has stopped. For its loop alone.
class Finisher {
 public:
  Finisher(Roles& roles, StepOutbox& outbox) : roles_(roles), outbox_(outbox) {}

  // These three run on a step's home. OnAsk answers a participant that asks for the verdict.
  // `may_yet_commit` says that the attempt still has a grant at the home.
  void OnAsk(const StepMessage& ask, bool may_yet_commit);
  // Sends FINISH to the participants, if the decision exists and is safe.
  void Announce(Primary& home, const StepId& step);
  void OnFinished(const StepMessage& finished);

  // These two run on a participant.
  void OnFinish(const StepMessage& finish);
  void Abort(PartitionId partition, const StepId& step);

  // Does a bounded piece of work on each verdict that is not yet carried out. Returns whether any
  // made progress.
  bool Advance();
  void Tick(Instant now);
  // Whether its primaries held nothing at the last tick, and have had no verdict since.
  bool idle() const { return is_idle_; }

 private:
  using IntentKey = std::pair<PartitionId, StepId>;
  // A FINISHED that waits until the log is safe.
  struct PendingFinished {
    PartitionId home{};
    std::shared_ptr<CommitPoint> commit_point;
    LogPosition position = 0;
  };
  enum class Progress { kNone, kSome, kDone };

  bool MayAnswer(const Primary& primary) const;
  void SetVerdict(Primary& primary, const StepId& step, Verdict verdict);
  Progress CarryOut(Primary& primary, const StepId& step);
  void ClearSome(Primary& primary, StepRecords::HeldIntent& held, std::span<const Write> writes);
  void ReportLoss(const Primary& primary, const Intent& intent, std::span<const Write> writes);
  void QueueFinished(Primary& primary, const StepId& step, PartitionId home);
  void SendFinished();
  void TickPrimary(Primary& primary, Instant now);

  Roles& roles_;
  StepOutbox& outbox_;
  std::set<IntentKey> to_carry_out_;
  std::map<IntentKey, PendingFinished> pending_finished_;
  bool is_idle_ = true;
};

// Whether an intent or a decision at `position` is safe. That means the same in every `sync` mode.
inline bool IsOnBackupsAndDisk(const CommitPoint& commit_point, LogPosition position) {
  return commit_point.position >= position && commit_point.saved >= position;
}

}  // namespace thermos
