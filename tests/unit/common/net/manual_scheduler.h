// A scheduler whose time moves only when a test moves it.
#pragma once

#include <map>
#include <utility>

#include "common/net/scheduler.h"

namespace thermos::net {

class ManualScheduler final : public Scheduler {
 public:
  Instant Now() const override { return Instant(std::chrono::milliseconds(wall)); }
  UnixMillis WallNow() const override { return wall; }
  void Defer(Task task) override { tasks_.emplace(Instant(), std::move(task)); }
  void Post(Task task) override { Defer(std::move(task)); }
  void At(Instant due, Task task) override { tasks_.emplace(due, std::move(task)); }

  // Runs what is due now, and what becomes due within `duration`.
  void RunFor(std::chrono::milliseconds duration = {}) {
    for (const UnixMillis end = wall + duration.count();; ++wall) {
      while (!tasks_.empty() && tasks_.begin()->first <= Now()) {
        tasks_.extract(tasks_.begin()).mapped()();
      }
      if (wall == end) return;
    }
  }

  UnixMillis wall = 1'000'000;

 private:
  std::multimap<Instant, Task> tasks_;
};

}  // namespace thermos::net
