#include "cacheserver/node/job_queue.h"

#include <algorithm>
#include <utility>

namespace thermos {
namespace {

// About as many as wait at once on a busy loop.
constexpr size_t kMaxSpares = 128;
// A larger buffer is given back, since a spare one counts against nobody's memory.
constexpr size_t kLargestSpareBytes = 16 * kKiB;
// A batch with this many steps is sent at once, and not at the end of the turn. Otherwise two busy
// loops would take turns, each idle until the other had finished.
constexpr size_t kStepsPerBatch = 64;

constexpr auto kEveryRun = [](const JobRun& /*run*/) { return true; };

// Moves an item from `spare` to the front of `used`, and makes one if there is no spare.
template <typename T>
T& TakeSpare(std::list<T>& spare, std::list<T>& used) {
  if (spare.empty()) spare.emplace_back();
  used.splice(used.begin(), spare, spare.begin());
  used.front().place = used.begin();
  return used.front();
}

template <typename T>
void GiveBack(T& item, std::list<T>& spare, std::list<T>& used) {
  if (spare.size() == kMaxSpares) spare.pop_back();
  spare.splice(spare.begin(), used, item.place);
}

}  // namespace

struct JobQueue::Part {
  JobRun run;
  std::list<Part>::iterator place;
  size_t home = 0;  // The loop of its job.
  Instant began;
  bool has_told_ran = false;

  // A part of a split job has copies of its steps, so that two loops never write to one cache line.
  Split* split = nullptr;
  std::vector<Step> steps;
  ByteBuffer replies;
};

struct JobQueue::Split {
  std::list<Split>::iterator place;
  Job* job = nullptr;
  std::vector<Part*> parts;    // By loop. Null for one that has no step.
  std::vector<size_t> merged;  // By loop: how many of its steps have been merged.
  size_t running = 0;
  size_t unended = 0;
};

JobQueue::JobQueue(Roles& roles, Send send)
    : roles_(roles),
      send_(std::move(send)),
      held_(roles.shape().partition_count()),
      batches_(roles.server().loop_count()) {}

JobQueue::~JobQueue() = default;

JobQueue::Part& JobQueue::NewPart() {
  Part& part = TakeSpare(spare_parts_, parts_);
  part.home = roles_.loop();
  part.has_told_ran = false;
  part.split = nullptr;
  return part;
}

void JobQueue::Submit(Job& job) {
  const Instant now = roles_.resources().clock.Now();
  const auto is_own = [this](const Step& step) {
    return roles_.LoopOf(step.slot) == roles_.loop();
  };
  if (batches_.size() > 1 && !std::ranges::all_of(job.round(), is_own)) {
    return SubmitInParts(job, now);
  }
  Part& part = NewPart();
  part.began = now;
  const size_t room = job.terms.reply_room;
  part.run.Start({&job, job.round(), job.terms.replies, room, room}, now);
  Advance(part, now);
}

void JobQueue::SubmitInParts(Job& job, Instant now) {
  Split& split = TakeSpare(spare_splits_, splits_);
  split.job = &job;
  split.parts.assign(batches_.size(), nullptr);
  size_t count = 0;
  for (const Step& step : job.round()) {
    Part*& part = split.parts[roles_.LoopOf(step.slot)];
    if (part == nullptr) {
      part = &NewPart();
      part->split = &split;
      part->began = now;
      ++count;
    }
    part->steps.push_back(step);
  }
  split.running = split.unended = count;
  const size_t first = roles_.LoopOf(job.round().front().slot);
  const size_t share = job.terms.reply_room / count;
  for (size_t loop = 0; loop < split.parts.size(); ++loop) {
    Part* const part = split.parts[loop];
    if (part == nullptr) continue;
    // The job's first step must be able to run, or no round would end it.
    const size_t first_room = loop == first ? job.terms.reply_room : share;
    part->run.Start({&job, part->steps, &part->replies, share, first_room}, now);
    if (loop != roles_.loop()) Pass(*part, loop, &PartBatch::to_run);
  }
  if (Part* const own = split.parts[roles_.loop()]) Advance(*own, now);
}

JobQueue::PartBatch& JobQueue::BatchFor(size_t loop) {
  has_batches_ = true;
  return batches_[loop];
}

void JobQueue::Pass(Part& part, size_t loop, std::vector<Part*> PartBatch::* list) {
  PartBatch& batch = BatchFor(loop);
  (batch.*list).push_back(&part);
  batch.steps += part.steps.size();
  if (batch.steps >= kStepsPerBatch) send_(loop, std::exchange(batch, {}));
}

void JobQueue::SendBatches() {
  if (!std::exchange(has_batches_, false)) return;
  for (size_t loop = 0; loop < batches_.size(); ++loop) {
    if (!batches_[loop].empty()) send_(loop, std::exchange(batches_[loop], {}));
  }
}

void JobQueue::Receive(const PartBatch& batch) {
  const Instant now = roles_.resources().clock.Now();
  for (Part* const part : batch.to_run) Advance(*part, now);
  for (Part* const part : batch.ran) OnRan(*part);
  for (Part* const part : batch.ended) OnEnded(*part);
}

void JobQueue::Advance(Part& part, Instant now) {
  const bool is_own = part.home == roles_.loop();
  if (part.run.Advance(roles_, now)) {
    return is_own ? OnEnded(part) : Pass(part, part.home, &PartBatch::ended);
  }
  const std::optional<PartitionId> awaited = part.run.AwaitedPartition();
  (awaited ? held_[Raw(*awaited)] : part.run.awaits_lock() ? locked_ : blocked_).push_back(&part);
  ++waiting_;
  if (part.has_told_ran || !part.run.job().terms.wants_on_ran || !part.run.has_run_all()) return;
  part.has_told_ran = true;
  is_own ? OnRan(part) : BatchFor(part.home).ran.push_back(&part);
}

template <typename Predicate>
void JobQueue::Resume(std::vector<Part*>& parts, Instant now, Predicate is_due) {
  if (parts.empty()) return;
  resuming_.swap(parts);
  for (Part* const part : resuming_) {
    if (!is_due(part->run)) {
      parts.push_back(part);
    } else {
      --waiting_;
      Advance(*part, now);
    }
  }
  resuming_.clear();
}

void JobQueue::ResumeHeld(PartitionId partition, Instant now) {
  Resume(held_[Raw(partition)], now, [](const JobRun& run) { return !run.IsHeld(); });
}

void JobQueue::ResumeBlocked(Instant now) { Resume(blocked_, now, kEveryRun); }

bool JobQueue::ResumeLocked() {
  const auto is_due = [](const Part* part) { return part->run.MayGetLock(); };
  if (std::ranges::none_of(locked_, is_due)) return false;
  Resume(locked_, roles_.resources().clock.Now(), std::mem_fn(&JobRun::MayGetLock));
  return true;
}

void JobQueue::ResumeAll() {
  if (idle()) return;
  const Instant now = roles_.resources().clock.Now();
  for (std::vector<Part*>& parts : held_) Resume(parts, now, kEveryRun);
  Resume(locked_, now, kEveryRun);
  ResumeBlocked(now);
}

void JobQueue::OnRan(Part& part) {
  if (part.split == nullptr) return part.run.job().OnRan();
  if (--part.split->running == 0) part.split->job->OnRan();
}

void JobQueue::OnEnded(Part& part) {
  Job& job = part.run.job();
  const Instant began = part.began;
  if (Split* const split = part.split) {
    if (--split->unended > 0) {
      if (job.terms.wants_on_ran && !part.has_told_ran && part.run.has_run_all()) OnRan(part);
      return;
    }
    Merge(*split);
    for (Part* const each : split->parts) {
      if (each != nullptr) Recycle(*each);
    }
    GiveBack(*split, spare_splits_, splits_);
  } else {
    Recycle(part);
  }
  Resources& resources = roles_.resources();
  resources.activity.job_latencies.Record(resources.clock.Now() - began);
  job.Finish();
}

// Puts the outcomes and the replies in the order of the job's steps.
void JobQueue::Merge(Split& split) {
  ByteBuffer& replies = *split.job->terms.replies;
  split.merged.assign(split.parts.size(), 0);
  for (Step& step : split.job->round()) {
    const size_t loop = roles_.LoopOf(step.slot);
    const Part& part = *split.parts[loop];
    const Step& copy = part.steps[split.merged[loop]++];
    step.outcome = copy.outcome;
    step.reply_bytes = copy.reply_bytes;
    step.is_out_of_reach = copy.is_out_of_reach;
    step.ran_for = copy.ran_for;
    if (copy.outcome == Step::Outcome::kPending) continue;
    step.reply_begin = replies.size();
    replies.Append(part.replies.view().substr(copy.reply_begin, copy.reply_bytes));
  }
}

void JobQueue::Recycle(Part& part) {
  if (Job::RefusedSlots& refused = part.run.refused_slots(); !refused.empty()) {
    part.run.job().terms.refused_slots->merge(refused);
    refused.clear();
  }
  if (part.split != nullptr) {
    part.steps.clear();
    part.replies.Clear();
    if (part.steps.capacity() * sizeof(Step) > kLargestSpareBytes) part.steps.shrink_to_fit();
    if (part.replies.capacity() > kLargestSpareBytes) part.replies = {};
  }
  GiveBack(part, spare_parts_, parts_);
}

}  // namespace thermos
