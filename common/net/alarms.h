// Runs many time-outs on one timer. Cancelling one frees its memory at once, whereas a Timer that
// is destroyed leaves a task in the scheduler until it is due.
#pragma once

#include <cstdint>
#include <map>
#include <utility>

#include "common/net/scheduler.h"

namespace thermos::net {

// Only the scheduler's thread may use it.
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
  // Does nothing if the alarm has rung already.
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
