// A loop's jobs: those that its clients submit, and the parts of other loops' jobs that it runs.
#pragma once

#include <functional>
#include <list>
#include <vector>

#include "cacheserver/node/job_run.h"

namespace thermos {

// A job whose steps all belong to this loop runs in place, and ends before Submit returns unless it
// must wait. Any other is split into a part for each loop. Parts travel to each loop in batches,
// and come back the same way. For its loop alone.
class JobQueue {
 public:
  struct Part;
  // What one loop hands to another at once.
  struct PartBatch {
    bool empty() const { return to_run.empty() && ran.empty() && ended.empty(); }

    std::vector<Part*> to_run;
    // Parts of the receiver's jobs that have run, and whose replies must wait.
    std::vector<Part*> ran;
    std::vector<Part*> ended;
    size_t steps = 0;  // Of the parts that are to run or have ended.
  };
  // Makes that loop call Receive later.
  using Send = std::function<void(size_t loop, PartBatch)>;

  JobQueue(Roles& roles, Send send);
  ~JobQueue();

  void Submit(Job& job);

  // Sends each loop the parts that have gathered for it. Call at the end of each turn.
  void SendBatches();
  void Receive(const PartBatch& batch);

  // Tries the jobs that wait for the backups of this partition.
  void ResumeHeld(PartitionId partition, Instant now);
  // Tries those that wait for anything else. Call after each acknowledgement, which may make room.
  void ResumeBlocked(Instant now);
  // Tries those whose locks may have come free. Returns whether there were any.
  bool ResumeLocked();
  // Call after anything else that a job might be waiting for, and as time passes.
  void ResumeAll();

  // Whether no job waits on this loop.
  bool idle() const { return waiting_ == 0; }

 private:
  struct Split;

  Part& NewPart();
  void SubmitInParts(Job& job, Instant now);
  void Advance(Part& part, Instant now);
  // Tries those of `parts` that `is_due` picks.
  template <typename Predicate>
  void Resume(std::vector<Part*>& parts, Instant now, Predicate is_due);
  // These run on the loop that submitted the part's job.
  void OnRan(Part& part);
  void OnEnded(Part& part);
  void Merge(Split& split);
  void Recycle(Part& part);
  PartBatch& BatchFor(size_t loop);
  // The caller must not touch the part afterwards.
  void Pass(Part& part, size_t loop, std::vector<Part*> PartBatch::* list);

  Roles& roles_;
  const Send send_;
  // The parts of this loop's jobs. Another loop only borrows them.
  std::list<Part> parts_;
  std::list<Part> spare_parts_;
  std::list<Split> splits_;
  std::list<Split> spare_splits_;

  std::vector<std::vector<Part*>> held_;  // By the partition that they wait for.
  std::vector<Part*> locked_;
  std::vector<Part*> blocked_;
  std::vector<Part*> resuming_;
  size_t waiting_ = 0;

  std::vector<PartBatch> batches_;  // By loop.
  bool has_batches_ = false;
};

}  // namespace thermos
