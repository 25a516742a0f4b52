#include "tests/sim/cluster/loop.h"

#include <algorithm>
#include <utility>

namespace thermos {
namespace {

constexpr Duration kUsualTurn = 100us;

}  // namespace

void SimLoop::Run(Action event) {
  if (is_running_) return Defer(std::move(event));
  held_up_.push_back(std::move(event));
  if (hangs_) return;
  is_running_ = true;
  for (; !held_up_.empty(); held_up_.pop_front()) held_up_.front()();
  is_running_ = false;
  process_.world().random().OneIn(4) ? EndTurnSoon() : EndTurn();
}

void SimLoop::set_hangs(bool hangs) {
  if (std::exchange(hangs_, hangs) == hangs) return;
  process_.world().Trace(process_.name(), hangs ? "has a loop that hangs" : "has its loop back");
  if (!hangs) process_.After(0us, [this] { Run([] {}); });
}

void SimLoop::DropTasks() {
  posted_.clear();
  held_up_.clear();
  deferred_.clear();
  timers_.clear();
}

void SimLoop::Defer(net::Task task) {
  deferred_.push_back(std::move(task));
  if (!is_running_) EndTurnSoon();
}

void SimLoop::Post(net::Task task) {
  posted_.push_back(std::move(task));
  if (posted_.size() > 1) return;
  process_.After(process_.world().Delay(kUsualTurn), [this] {
    Run([tasks = std::exchange(posted_, {})] {
      for (const Action& each : tasks) each();
    });
  });
}

void SimLoop::EndTurnSoon() {
  if (std::exchange(end_is_due_, true)) return;
  process_.After(process_.world().Delay(kUsualTurn), [this] {
    end_is_due_ = false;
    if (!hangs_ && held_up_.empty()) EndTurn();
  });
}

void SimLoop::EndTurn() {
  is_running_ = true;
  do {
    for (const Action& task : std::exchange(deferred_, {})) task();
    end_turn_();
  } while (!deferred_.empty());
  is_running_ = false;
}

void SimLoop::At(Instant due, net::Task task) {
  timers_.emplace(due, std::move(task));
  WakeBy(due);
}

void SimLoop::WakeBy(Instant due) {
  if (wakes_at_ <= due) return;
  wakes_at_ = due;
  process_.After(process_.TrueTimeUntil(due), [this, due] {
    if (wakes_at_ == due) Run([this] { RunTimers(); });
  });
}

void SimLoop::RunTimers() {
  std::vector<Action> due;
  while (!timers_.empty() && timers_.begin()->first <= Now()) {
    due.push_back(std::move(timers_.extract(timers_.begin()).mapped()));
  }
  wakes_at_ = Instant::max();
  if (!timers_.empty()) WakeBy(timers_.begin()->first);
  for (const Action& task : due) task();
}

}  // namespace thermos
