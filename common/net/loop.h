// An event loop on epoll.
#pragma once

#include <sys/epoll.h>

#include <array>
#include <memory>
#include <span>
#include <string_view>
#include <thread>
#include <vector>

#include "absl/functional/function_ref.h"
#include "common/net/scheduler.h"

namespace thermos::net {

// Each turn serves the descriptors that are ready, including those that become ready meanwhile. It
// then runs the timers that are due, and then the turn handler. Deferred tasks run between these
// stages.
//
// Before Start and after Stop, the thread that made the loop may use it as the loop's own thread.
class Loop final : public Scheduler {
 public:
  class Watcher {
   public:
    // `events` are epoll's. They are edge-triggered, so each change is told once.
    virtual void OnEvents(uint32_t events) = 0;

   protected:
    ~Watcher() = default;
  };

  Loop();
  // Calls Stop.
  ~Loop() override;

  // Runs the loop on a new thread.
  void Start(std::string_view thread_name);
  // Ends that thread. Tasks that have not run by then are dropped.
  void Stop();
  // For a loop without a thread: runs turns here until `done` holds. False if `deadline` is first.
  bool RunUntil(absl::FunctionRef<bool()> done, Instant deadline);

  // Runs `task` on the loop's thread and waits for it. Two loops must not wait for each other.
  void Call(absl::FunctionRef<void()> task);
  // Returns a function like Post that may outlive the loop. It then drops the tasks that it is
  // given.
  std::function<void(Task)> Poster() const;

  // `handler` runs at the end of each turn, and again if it has deferred tasks.
  void set_turn_handler(Task handler) { turn_handler_ = std::move(handler); }

  void Watch(int descriptor, Watcher& watcher);
  // The watcher hears nothing more, not even events that the loop has already fetched.
  void Unwatch(int descriptor, const Watcher& watcher);

  Instant Now() const override { return clock_.Now(); }
  UnixMillis WallNow() const override { return clock_.WallNow(); }
  void Defer(Task task) override { deferred_.push_back(std::move(task)); }
  void At(Instant due, Task task) override;
  void Post(Task task) override;

 private:
  class Mailbox;
  struct Timed {
    Instant due;
    uint64_t number = 0;
    Task task;
  };

  void Turn(Instant deadline);
  int MillisToWait(Instant deadline) const;
  // These return false if there was nothing to do.
  bool Poll(int timeout_ms);
  bool RunDeferred();
  void RunTimers();

  const Clock& clock_ = SystemClock();
  const int epoll_;
  const std::shared_ptr<Mailbox> mailbox_;
  std::array<epoll_event, 128> events_{};
  std::span<epoll_event> unserved_;  // Of `events_`.
  std::vector<Task> deferred_;
  std::vector<Task> running_;
  std::vector<Timed> timers_;  // A heap, with the earliest first.
  uint64_t timers_set_ = 0;
  Instant now_;  // At the end of the last turn's events.
  Task turn_handler_;
  bool unfinished_ = false;  // Tasks have run since the turn handler last did.
  bool stopping_ = false;
  std::thread thread_;
};

// The loops that serve a program's clients, in a fixed order.
using Loops = std::vector<std::unique_ptr<Loop>>;
// They have not started.
Loops MakeLoops(size_t count);

}  // namespace thermos::net
