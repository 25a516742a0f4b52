#include "master/server/control_plane.h"

#include <algorithm>
#include <utility>

namespace thermos {

void ControlPlane::Lead(std::unique_ptr<Controller> controller) {
  const std::lock_guard lock(mutex_);
  controller_ = std::move(controller);
  attendees_.clear();
  if (controller_) Follow(controller_->map());
}

// An etcd that was restored from a backup has an older map than the one that is in use.
void ControlPlane::Follow(const std::shared_ptr<const ClusterMap>& map) {
  const std::shared_ptr<const ClusterMap> known = feed_.map();
  if (map && (!known || map->version > known->version)) feed_.Publish(map);
}

void ControlPlane::SetStanding(Standing standing) {
  const std::lock_guard lock(standing_mutex_);
  has_leader_resp_address_ = !standing.leader_resp_address.empty();
  standing_ = std::move(standing);
}

std::string ControlPlane::LeaderRespAddress() const {
  if (!has_leader_resp_address_) return "";
  const std::lock_guard lock(standing_mutex_);
  return standing_->leader_resp_address;
}

std::optional<Standing> ControlPlane::standing() const {
  const std::lock_guard lock(standing_mutex_);
  return standing_;
}

void ControlPlane::Tick() {
  catch_up_.Tick();
  const std::lock_guard lock(mutex_);
  // After a slow save the next tick is due at once. The heartbeats that have queued go first, or
  // a run of slow saves would make their senders look silent.
  if (!controller_ || clock_.Now() - last_tick_ended_ < Controller::kTickInterval / 2) return;
  urgent_ticks_took_ = Duration::zero();
  TickNow();
}

void ControlPlane::TickNow() {
  controller_->Tick();
  last_tick_ended_ = clock_.Now();
  Publish();
}

void ControlPlane::OnHeartbeat(const internal::Heartbeat& heartbeat, Attendee& from) {
  const ServerId sender{heartbeat.server().id()};
  heartbeat_times_.Note(sender, clock_.Now());
  figures_.Hear(heartbeat);
  const std::lock_guard lock(mutex_);
  internal::Directive answer;
  if (controller_) {
    answer = controller_->OnHeartbeat(heartbeat);
  } else if (const auto map = feed_.map()) {
    answer.set_cluster_id(Raw(map->cluster_id));
  }
  if (const std::optional<Standing> known = standing(); known && answer.refusal().empty()) {
    answer.mutable_masters()->Assign(known->masters.begin(), known->masters.end());
  }
  if (!controller_) return from.Answer(std::move(answer));

  if (answer.refusal().empty()) {
    attendees_[&from] = sender;
  } else {
    attendees_.erase(&from);
  }
  from.Answer(std::move(answer));
  // Urgent ticks keep the other heartbeats waiting too, so past a limit the next regular one will
  // do.
  if (controller_->TickIsUrgent() && urgent_ticks_took_ < Controller::kTickInterval) {
    const Instant began = clock_.Now();
    TickNow();
    urgent_ticks_took_ += last_tick_ended_ - began;
  }
}

void ControlPlane::Leave(Attendee& attendee) {
  const std::lock_guard lock(mutex_);
  const auto left = attendees_.extract(&attendee);
  // A server may have streams to two of this master's addresses.
  const auto same = [&left](const auto& other) { return other.second == left.mapped(); };
  if (left && std::ranges::none_of(attendees_, same)) controller_->OnDisconnected(left.mapped());
}

std::vector<ServerInfo> ControlPlane::ServersToProbe() {
  const std::lock_guard lock(mutex_);
  return controller_ ? controller_->ServersToProbe() : std::vector<ServerInfo>();
}

void ControlPlane::OnPortRefused(ServerId server) {
  const std::lock_guard lock(mutex_);
  if (controller_) controller_->OnPortRefused(server);
}

void ControlPlane::Publish() {
  std::optional<internal::Directive> directive = controller_->TakeAnnouncement();
  if (!directive) return;
  // Servers first: a client that follows the new map should find them ready.
  const auto announcement = std::make_shared<const internal::Directive>(*std::move(directive));
  for (const auto& [attendee, server] : attendees_) attendee->Announce(announcement);
  Follow(controller_->map());
}

}  // namespace thermos
