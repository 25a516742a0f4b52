// The event loop interface that logic uses. Loop is the real one, and the simulator has its own.
#pragma once

#include <functional>
#include <memory>

#include "common/base/clock.h"

namespace thermos::net {

using Task = std::function<void()>;

// Runs tasks one at a time. Only its own thread may call it, except for Post and the clock.
class Scheduler : public Clock {
 public:
  // Runs `task` in this turn, after the present event and the tasks that were deferred before it.
  virtual void Defer(Task task) = 0;
  // Runs `task` in a later turn. Tasks that are due at the same instant run in the order given.
  virtual void At(Instant due, Task task) = 0;
  // Defers `task` from any thread.
  virtual void Post(Task task) = 0;
};

// Calls `ring` when it is due, unless it has been destroyed by then.
class Timer {
 public:
  Timer(Scheduler& scheduler, Task ring)
      : scheduler_(scheduler), state_(std::make_shared<State>(State{std::move(ring)})) {}

  // Sets the timer to `due`, unless it is set to an earlier time already. It rings once.
  void RingBy(Instant due);
  void RingWithin(Duration delay) { RingBy(scheduler_.Now() + delay); }
  bool pending() const { return state_->due != Instant::max(); }

 private:
  struct State {
    const Task ring;
    Instant due = Instant::max();
  };

  Scheduler& scheduler_;
  const std::shared_ptr<State> state_;
};

}  // namespace thermos::net
