// The controller, if this master leads, shared between threads.
#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <type_traits>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "common/base/clock.h"
#include "master/control/controller.h"
#include "master/server/catch_up.h"
#include "master/server/cluster_figures.h"
#include "master/server/heartbeat_times.h"
#include "master/server/map_feed.h"
#include "master/state/election.h"

namespace thermos {

// A cacheserver's heartbeat stream, as the control plane writes to it. Called under the control
// plane's lock, so in order.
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
  // It begins by standing by.
  ControlPlane(const Clock& clock, MapFeed& feed) : clock_(clock), feed_(feed), catch_up_(clock) {}

  // With null, it stands by. The former controller is gone when this returns.
  void Lead(std::unique_ptr<Controller> controller);
  // While it stands by: passes on a map that the leader has stored. Ignores null.
  void Follow(const std::shared_ptr<const ClusterMap>& map);

  // Without etcd there is no standing. These two never wait for a save.
  void SetStanding(Standing standing);
  std::optional<Standing> standing() const;
  // As in Standing. Takes no lock while it is empty.
  std::string LeaderRespAddress() const;
  CatchUp& catch_up() { return catch_up_; }
  const HeartbeatTimes& heartbeat_times() const { return heartbeat_times_; }
  const ClusterFigures& figures() const { return figures_; }

  // Call every Controller::kTickInterval.
  void Tick();

  // Answers `from`, and announces maps to it until it is refused or leaves.
  void OnHeartbeat(const internal::Heartbeat& heartbeat, Attendee& from);
  void Leave(Attendee& attendee);

  // As in Controller. A master that stands by has nobody to probe.
  std::vector<ServerInfo> ServersToProbe();
  void OnPortRefused(ServerId server);

  // Returns `call(Controller&)`, or nothing if this master stands by.
  template <typename Call>
  std::optional<std::invoke_result_t<Call, Controller&>> Run(Call call) {
    const std::lock_guard lock(mutex_);
    if (!controller_) return std::nullopt;
    const absl::Cleanup publish = [this] { Publish(); };
    return call(*controller_);
  }

 private:
  void TickNow();
  void Publish();

  const Clock& clock_;
  MapFeed& feed_;
  CatchUp catch_up_;
  HeartbeatTimes heartbeat_times_;
  ClusterFigures figures_{clock_, feed_};
  std::mutex mutex_;
  std::unique_ptr<Controller> controller_;
  std::map<Attendee*, ServerId> attendees_;
  Instant last_tick_ended_;
  Duration urgent_ticks_took_{0};  // Since the last regular one.

  mutable std::mutex standing_mutex_;
  std::optional<Standing> standing_;
  std::atomic<bool> has_leader_resp_address_ = false;
};

}  // namespace thermos
