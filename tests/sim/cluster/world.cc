#include "tests/sim/cluster/world.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_format.h"

namespace thermos {
namespace {

// The most that leases are meant to bear.
constexpr int64_t kMaxDriftPerThousand = 40;

constexpr UnixMillis kWallStart = 1'700'000'000'000;

// Longer than a tick, and shorter than the time-outs in use.
constexpr Duration kMaxRoughDelay = 40ms;

}  // namespace

void World::After(Duration delay, Action action) {
  events_.push_back({now_ + delay, ++event_count_, std::move(action)});
  std::push_heap(events_.begin(), events_.end());
}

void World::Unblock() {
  for (Action& action : std::exchange(blocked_, {})) After(random_.UpTo(1ms), std::move(action));
}

bool World::RunUntil(absl::FunctionRef<bool()> done, Duration limit) {
  const Duration end = now_ + limit;
  while (!done()) {
    if (events_.empty() || events_.front().at > end) {
      now_ = end;
      return false;
    }
    std::pop_heap(events_.begin(), events_.end());
    const Event event = std::move(events_.back());
    events_.pop_back();
    now_ = event.at;
    event.action();
  }
  return true;
}

void World::RunFor(Duration duration) {
  RunUntil([] { return false; }, duration);
}

Duration World::Delay(Duration usual) {
  return 1us + random_.UpTo(rough_ && random_.OneIn(16) ? random_.UpTo(kMaxRoughDelay) : usual);
}

void World::Trace(std::string_view who, std::string_view what) {
  if (!tracing()) return;
  *trace_ << absl::StrFormat("%10.3f ", now_.count() / 1000.0) << who << ": " << what << '\n';
}

Process::Process(World& world, std::string name)
    : world_(world),
      name_(std::move(name)),
      offset_(world.random().UpTo(1000s)),
      ticks_per_thousand_(1000 + kMaxDriftPerThousand * world.random().Between(-2, 2) / 2),
      wall_skew_(world.random().UpTo(2 * kMaxWallSkew) - kMaxWallSkew) {}

Instant Process::Now() const {
  return Instant(offset_ + world_.now() * ticks_per_thousand_ / 1000);
}

UnixMillis Process::WallNow() const { return kWallStart + (world_.now() + wall_skew_) / 1ms; }

Duration Process::TrueTimeUntil(Instant due) const {
  return std::max(due - Now(), Duration::zero()) * 1000 / ticks_per_thousand_ + 2us;
}

void Process::After(Duration delay, Action action) {
  world_.After(delay, [this, action = std::move(action)]() mutable { Run(std::move(action)); });
}

void Process::Every(Duration interval, Action action) {
  const Duration jitter = world_.random().UpTo(interval / 16);
  After(interval + jitter, [this, interval, action = std::move(action)]() mutable {
    action();
    Every(interval, std::move(action));
  });
}

void Process::Run(Action action) {
  if (!alive_) return;
  if (!paused_) return action();
  world_.Block([this, action = std::move(action)]() mutable { Run(std::move(action)); });
}

void Process::Pause() {
  Trace("pauses");
  paused_ = true;
}

void Process::Resume() {
  if (!std::exchange(paused_, false)) return;
  Trace("resumes");
  world_.Unblock();
}

void Process::Crash() {
  Trace("crashes");
  alive_ = false;
}

}  // namespace thermos
