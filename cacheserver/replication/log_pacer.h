// Decides when the log that has gathered leaves.
#pragma once

#include <cstddef>
#include <functional>
#include <mutex>
#include <optional>
#include <utility>

#include "common/base/clock.h"

namespace thermos {

// A message between servers costs as much as dozens of writes, and a client whose write has been
// answered is usually soon back with the next. So the log leaves when as many jobs wait for it as
// have lately waited at once: for a lone client, at once. It waits for those who are missing only
// in proportion to how long messages queue, which on machines with time to spare is not at all.
//
// Thread-safe.
class LogPacer {
 public:
  // Has some thread call Release after that long, or never. It must not call the pacer itself.
  using SetAlarm = std::function<void(std::optional<Duration>)>;

  // `release` lets the log leave.
  LogPacer(std::function<void()> release, SetAlarm set_alarm)
      : release_(std::move(release)), set_alarm_(std::move(set_alarm)) {}

  // A job has run, and its replies wait for the backups; and later, they wait no more.
  void OnWaitBegan() { Gather(/*awaited=*/true); }
  void OnWaitEnded();
  // A job has written, and does not wait.
  void OnWrite() { Gather(/*awaited=*/false); }

  // A round trip took this much longer than the quickest one to the same peer.
  void OnQueueing(Duration delay);

  // Lets all log leave that has been written.
  void Release();
  // The same for log that no job has written. It can just as well go with theirs, if that gathers.
  void ReleaseUnlessGathering();

 private:
  void Gather(bool awaited);
  void EndGathering();

  const std::function<void()> release_;
  const SetAlarm set_alarm_;

  std::mutex mutex_;
  Duration queueing_{0};  // Smoothed.
  bool gathering_ = false;
  size_t waiting_ = 0;   // Jobs that wait for the backups.
  size_t gathered_ = 0;  // Those of them whose log has not been released.
  size_t expected_ = 0;  // The most that have waited at once since the last release.
};

}  // namespace thermos
