// Many time-outs on one timer. Unlike a Timer, one that is cancelled keeps no memory until it is
// due.
#pragma once

#include <cstdint>
#include <map>
#include <utility>

#include "common/net/scheduler.h"

namespace thermos::net {

// For the scheduler's thread alone.
class Alarms {
 public:
  using Id = std::pair<Instant, uint64_t>;

  explicit Alarms(Scheduler& scheduler) : scheduler_(scheduler) {}

  Id Set(Duration delay, Task ring) {
    const Id id{scheduler_.Now() + delay, ++count_};
    alarms_.emplace(id, std::move(ring));
    timer_.RingBy(id.first);
    return id;
  }
  // It may have rung.
  void Cancel(const Id& id) { alarms_.erase(id); }

 private:
  void Ring() {
    while (!alarms_.empty() && alarms_.begin()->first.first <= scheduler_.Now()) {
      alarms_.extract(alarms_.begin()).mapped()();
    }
    if (!alarms_.empty()) timer_.RingBy(alarms_.begin()->first.first);
  }

  Scheduler& scheduler_;
  Timer timer_{scheduler_, [this] { Ring(); }};
  std::map<Id, Task> alarms_;
  uint64_t count_ = 0;
};

}  // namespace thermos::net
