// The controller, shared between threads.
#pragma once

#include <memory>
#include <mutex>
#include <set>

#include "absl/cleanup/cleanup.h"
#include "common/base/clock.h"
#include "master/control/controller.h"
#include "master/service/map_feed.h"

namespace thermos {

// The way to one cacheserver. Called under the control plane's lock, so in order.
class Attendee {
 public:
  virtual void Answer(internal::Directive answer) = 0;
  virtual void Announce(std::shared_ptr<const internal::Directive> announcement) = 0;

 protected:
  ~Attendee() = default;
};

// Passes each stored map on to the feed and the attendees. Thread-safe. Every call may wait while a
// map is saved, which the controller takes for a pause of its own.
class ControlPlane {
 public:
  ControlPlane(std::unique_ptr<Controller> controller, const Clock& clock, MapFeed& feed);

  // Call every Controller::kTickInterval.
  void Tick();

  // Answers `from`, and announces maps to it until it is refused or leaves.
  void OnHeartbeat(const internal::Heartbeat& heartbeat, Attendee& from);
  void Leave(Attendee& attendee);

  // Returns `call(Controller&)`.
  template <typename Call>
  auto Run(Call call) {
    const std::lock_guard lock(mutex_);
    const absl::Cleanup publish = [this] { Publish(); };
    return call(*controller_);
  }

 private:
  void Publish();

  const Clock& clock_;
  MapFeed& feed_;
  std::mutex mutex_;
  const std::unique_ptr<Controller> controller_;
  std::set<Attendee*> attendees_;
  Instant last_tick_ended_;
};

}  // namespace thermos
