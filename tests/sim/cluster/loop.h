// An event loop of a simulated process.
#pragma once

#include <deque>
#include <map>
#include <vector>

#include "common/net/scheduler.h"
#include "tests/sim/cluster/world.h"

namespace thermos {

// A turn takes one event, or all that come within a moment. It outlives a crash, as its process
// does.
class SimLoop final : public net::Scheduler {
 public:
  explicit SimLoop(
      Process& process, Action end_turn = [] {})
      : process_(process), end_turn_(std::move(end_turn)) {}

  Process& process() const { return process_; }
  // Serves an event now, unless the loop hangs or has earlier ones to serve.
  void Run(Action event);
  // While it hangs, the rest of its process goes on.
  bool hangs() const { return hangs_; }
  void set_hangs(bool hangs);
  // For a crash, before anything that its tasks point to is destroyed.
  void DropTasks();

  Instant Now() const override { return process_.Now(); }
  UnixMillis WallNow() const override { return process_.WallNow(); }
  void Defer(net::Task task) override;
  void At(Instant due, net::Task task) override;
  void Post(net::Task task) override;

 private:
  void EndTurnSoon();
  void EndTurn();
  void WakeBy(Instant due);
  void RunTimers();

  Process& process_;
  const Action end_turn_;
  std::deque<Action> posted_;
  std::deque<Action> held_up_;
  std::vector<Action> deferred_;
  std::multimap<Instant, Action> timers_;
  Instant wakes_at_ = Instant::max();
  bool hangs_ = false;
  bool is_running_ = false;
  bool end_is_due_ = false;
};

}  // namespace thermos
