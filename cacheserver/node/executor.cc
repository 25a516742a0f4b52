#include "cacheserver/node/executor.h"

#include <algorithm>
#include <iterator>
#include <utility>

namespace thermos {

void Executor::Submit(std::shared_ptr<Job> job) {
  const uint64_t seen_resumes = resumes_;
  JobRun run(context_, std::move(job));
  if (run.Advance()) {
    run.job().Finish();
    return;
  }
  Runs runs;
  runs.push_back(std::make_unique<JobRun>(std::move(run)));
  if (Park(std::move(runs), seen_resumes)) Resume();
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
  std::erase_if(runs, [now](const std::unique_ptr<JobRun>& run) {
    if (run->IsHeldAt(now) || !run->Advance()) return false;
    run->job().Finish();
    return true;
  });
  return !runs.empty() && Park(std::move(runs), seen_resumes);
}

bool Executor::Park(Runs runs, uint64_t seen_resumes) {
  const std::lock_guard lock(mutex_);
  if (parked_.empty()) runs.swap(parked_);
  std::ranges::move(runs, std::back_inserter(parked_));
  return resumes_ != seen_resumes;
}

}  // namespace thermos
