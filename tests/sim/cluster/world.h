// Simulated time, and the processes that live in it.
#pragma once

#include <functional>
#include <ostream>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "common/base/clock.h"
#include "tests/sim/cluster/random.h"

namespace thermos {

using std::chrono_literals::operator""s;   // NOLINT(misc-unused-using-decls)
using std::chrono_literals::operator""ms;  // NOLINT(misc-unused-using-decls)
using std::chrono_literals::operator""us;  // NOLINT(misc-unused-using-decls)

using Action = std::function<void()>;

// Runs events in order of their true time, which no process can read.
class World {
 public:
  // `trace` may be null.
  World(uint64_t seed, std::ostream* trace) : random_(seed), trace_(trace) {}

  Duration now() const { return now_; }
  Random& random() { return random_; }

  void After(Duration delay, Action action);

  // Keeps an action that a pause or a cut holds up. Unblock runs them all again, in any order.
  void Block(Action action) { blocked_.push_back(std::move(action)); }
  void Unblock();

  // Looks at `done` after every event. False if `limit` passes first.
  bool RunUntil(absl::FunctionRef<bool()> done, Duration limit);
  void RunFor(Duration duration);

  // In rough times, some messages and some background work are much later than usual.
  void set_rough(bool rough) { rough_ = rough; }
  Duration Delay(Duration usual);

  bool tracing() const { return trace_ != nullptr; }
  void Trace(std::string_view who, std::string_view what);

 private:
  struct Event {
    Duration at;
    uint64_t number;
    Action action;

    bool operator<(const Event& other) const {  // The earliest is the top of the heap.
      return at != other.at ? at > other.at : number > other.number;
    }
  };

  Random random_;
  std::ostream* const trace_;
  Duration now_{0};
  uint64_t event_count_ = 0;
  std::vector<Event> events_;
  std::vector<Action> blocked_;
  bool rough_ = false;
};

// One run of a program, with clocks of its own. The object outlives a crash, so events may point
// to it.
class Process : public Clock {
 public:
  static constexpr Duration kMaxWallSkew = 5ms;

  Process(World& world, std::string name);

  Instant Now() const override;
  UnixMillis WallNow() const override;

  // How long it takes, in true time, until this process's clock has reached `due`.
  Duration TrueTimeUntil(Instant due) const;

  World& world() const { return world_; }
  const std::string& name() const { return name_; }
  bool alive() const { return alive_; }
  bool paused() const { return paused_; }

  // The action waits while the process is paused, and is dropped if it has crashed.
  void After(Duration delay, Action action);
  void Every(Duration interval, Action action);

  void Pause();
  void Resume();
  virtual void Crash();

 protected:
  void Trace(std::string_view what) const { world_.Trace(name_, what); }

 private:
  void Run(Action action);

  World& world_;
  const std::string name_;
  const Duration offset_;
  const int64_t ticks_per_thousand_;
  const Duration wall_skew_;
  bool alive_ = true;
  bool paused_ = false;
};

}  // namespace thermos
