#include "cacheserver/node/executor.h"

#include <iterator>
#include <utility>

namespace thermos {
namespace {

constexpr size_t kMaxSpares = 64;

}  // namespace

void Executor::Submit(std::shared_ptr<Job> job) {
  const uint64_t seen_resumes = resumes_;
  JobRun run(context_, std::move(job));
  if (run.Advance()) {
    run.job().Finish();
    return;
  }
  std::unique_lock lock(mutex_);
  if (spares_.empty()) spares_.emplace_back();
  spares_.front().emplace(std::move(run));
  parked_.splice(parked_.end(), spares_, spares_.begin());
  const bool missed_resume = resumes_ != seen_resumes;
  lock.unlock();
  if (missed_resume) Resume();
}

// Under load another Resume nearly always comes by meanwhile, so chasing them could take for ever.
void Executor::Resume() {
  if (TryParked() && TryParked()) resume_later_();
}

bool Executor::TryParked() {
  Runs runs;
  uint64_t seen_resumes = 0;
  {
    const std::lock_guard lock(mutex_);
    seen_resumes = ++resumes_;
    runs.swap(parked_);
  }
  if (runs.empty()) return false;
  const Instant now = context_.roles.resources().clock.Now();
  Runs ended;
  for (auto next = runs.begin(); next != runs.end();) {
    const auto each = next++;
    std::optional<JobRun>& run = *each;
    if (run->IsHeldAt(now) || !run->Advance()) continue;
    run->job().Finish();
    run.reset();
    ended.splice(ended.end(), runs, each);
  }
  const std::lock_guard lock(mutex_);
  spares_.splice(spares_.begin(), ended);
  if (spares_.size() > kMaxSpares) spares_.resize(kMaxSpares);
  const bool missed_resume = !runs.empty() && resumes_ != seen_resumes;
  parked_.splice(parked_.begin(), runs);
  return missed_resume;
}

}  // namespace thermos
