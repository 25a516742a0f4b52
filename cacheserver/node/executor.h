// Runs jobs, and keeps those that wait.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <vector>

#include "cacheserver/node/job_run.h"

namespace thermos {

// A job that needs no waiting runs to its end on the caller's thread and takes no lock but its
// partitions'. Thread-safe.
class Executor {
 public:
  explicit Executor(const StepContext& context) : context_(context) {}

  void Submit(std::shared_ptr<Job> job);

  // Tries the waiting jobs again. Call after anything that one might be waiting for.
  void Resume();

 private:
  // Keeps `runs`, after trying them again for as long as they have missed a Resume.
  void Park(std::vector<std::unique_ptr<JobRun>> runs, uint64_t seen_resumes);

  const StepContext context_;
  std::mutex mutex_;
  std::vector<std::unique_ptr<JobRun>> parked_;
  std::atomic<uint64_t> resumes_ = 0;  // Changed under the lock.
};

}  // namespace thermos
