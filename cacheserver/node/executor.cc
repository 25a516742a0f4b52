#include "cacheserver/node/executor.h"

#include <algorithm>
#include <iterator>
#include <utility>

namespace thermos {
namespace {

void AdvanceAll(std::vector<std::unique_ptr<JobRun>>& runs) {
  std::erase_if(runs, [](const std::unique_ptr<JobRun>& run) {
    if (!run->Advance()) return false;
    run->job().Finish();
    return true;
  });
}

}  // namespace

void Executor::Submit(std::shared_ptr<Job> job) {
  const uint64_t seen_resumes = resumes_;
  JobRun run(context_, std::move(job));
  if (run.Advance()) {
    run.job().Finish();
    return;
  }
  std::vector<std::unique_ptr<JobRun>> runs;
  runs.push_back(std::make_unique<JobRun>(std::move(run)));
  Park(std::move(runs), seen_resumes);
}

void Executor::Resume() {
  std::vector<std::unique_ptr<JobRun>> runs;
  uint64_t seen_resumes = 0;
  {
    const std::lock_guard lock(mutex_);
    seen_resumes = ++resumes_;
    runs.swap(parked_);
  }
  AdvanceAll(runs);
  Park(std::move(runs), seen_resumes);
}

void Executor::Park(std::vector<std::unique_ptr<JobRun>> runs, uint64_t seen_resumes) {
  while (!runs.empty()) {
    {
      const std::lock_guard lock(mutex_);
      if (std::exchange(seen_resumes, resumes_) == resumes_) {
        std::ranges::move(runs, std::back_inserter(parked_));
        return;
      }
    }
    AdvanceAll(runs);
  }
}

}  // namespace thermos
