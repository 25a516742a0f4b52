#include "master/service/control_plane.h"

#include <utility>

namespace thermos {

ControlPlane::ControlPlane(std::unique_ptr<Controller> controller, const Clock& clock,
                           MapFeed& feed)
    : clock_(clock), feed_(feed), controller_(std::move(controller)) {
  if (controller_->map()) feed_.Publish(controller_->map());
}

void ControlPlane::Tick() {
  Run([this](Controller& controller) {
    // After a slow save the next tick is due at once. The heartbeats that have queued go first, or
    // a run of slow saves would make their senders look silent.
    if (clock_.Now() - last_tick_ended_ < Controller::kTickInterval / 2) return;
    controller.Tick();
    last_tick_ended_ = clock_.Now();
  });
}

void ControlPlane::OnHeartbeat(const internal::Heartbeat& heartbeat, Attendee& from) {
  const std::lock_guard lock(mutex_);
  internal::Directive answer = controller_->OnHeartbeat(heartbeat);
  if (answer.refusal().empty()) {
    attendees_.insert(&from);
  } else {
    attendees_.erase(&from);
  }
  from.Answer(std::move(answer));
}

void ControlPlane::Leave(Attendee& attendee) {
  const std::lock_guard lock(mutex_);
  attendees_.erase(&attendee);
}

void ControlPlane::Publish() {
  std::optional<internal::Directive> directive = controller_->TakeAnnouncement();
  if (!directive) return;
  // Servers first: a client that follows the new map should find them ready.
  const auto announcement = std::make_shared<const internal::Directive>(*std::move(directive));
  for (Attendee* attendee : attendees_) attendee->Announce(announcement);
  feed_.Publish(controller_->map());
}

}  // namespace thermos
