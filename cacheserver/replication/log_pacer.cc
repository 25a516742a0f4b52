#include "cacheserver/replication/log_pacer.h"

#include <algorithm>
#include <chrono>

namespace thermos {
namespace {

// A client that is waited for has its last write's round trip to finish, and then one of its own.
constexpr int kQueueingsPerWait = 3;
// A longer delay counts as this, which bounds what gathering adds to a write's latency.
constexpr Duration kLongestQueueing = std::chrono::milliseconds(2);
// A shorter wait would save less than its timer costs.
constexpr Duration kShortestWait = std::chrono::microseconds(100);
// The smoothed delay follows a change within about so many round trips.
constexpr int kRoundTripsToFollow = 16;

}  // namespace

void LogPacer::Gather(bool awaited) {
  std::unique_lock lock(mutex_);
  if (awaited) {
    ++gathered_;
    expected_ = std::max(expected_, ++waiting_);
  }
  const Duration wait = kQueueingsPerWait * queueing_;
  const bool first = !std::exchange(gathering_, true);
  const bool due = wait < kShortestWait || (awaited && gathered_ >= expected_);
  // Under the lock, so that this cannot undo the alarm of the next gathering.
  if (first && !due) set_alarm_(wait);
  if (due && !first) set_alarm_(std::nullopt);
  if (!due) return;
  EndGathering();
  lock.unlock();
  release_();
}

void LogPacer::OnWaitEnded() {
  const std::lock_guard lock(mutex_);
  --waiting_;
}

void LogPacer::OnQueueing(Duration delay) {
  const std::lock_guard lock(mutex_);
  queueing_ += (std::min(delay, kLongestQueueing) - queueing_) / kRoundTripsToFollow;
}

void LogPacer::ReleaseUnlessGathering() {
  if (const std::lock_guard lock(mutex_); gathering_) return;
  release_();
}

void LogPacer::Release() {
  {
    const std::lock_guard lock(mutex_);
    EndGathering();
  }
  release_();
}

void LogPacer::EndGathering() {
  if (gathered_ > 0) expected_ = waiting_;
  gathered_ = 0;
  gathering_ = false;
}

}  // namespace thermos
