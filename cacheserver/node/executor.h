// Runs jobs, and keeps those that wait.
#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <optional>
#include <utility>

#include "cacheserver/node/job_run.h"

namespace thermos {

// A job that needs no waiting runs to its end on the caller's thread and takes no lock but its
// partitions'. Thread-safe.
class Executor {
 public:
  // `resume_later` has some other thread call Resume.
  Executor(const StepContext& context, std::function<void()> resume_later)
      : context_(context), resume_later_(std::move(resume_later)) {}

  void Submit(std::shared_ptr<Job> job);

  // Tries the waiting jobs again. Call after anything that one might be waiting for.
  void Resume();

 private:
  using Runs = std::list<std::optional<JobRun>>;

  // True if it parked jobs that have missed a Resume, and so must be tried again.
  bool TryParked();

  const StepContext context_;
  const std::function<void()> resume_later_;
  std::mutex mutex_;
  Runs parked_;
  Runs spares_;                        // Empty ones, so that parking allocates nothing.
  std::atomic<uint64_t> resumes_ = 0;  // Changed under the lock.
};

}  // namespace thermos
