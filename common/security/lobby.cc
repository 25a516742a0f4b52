#include "common/security/lobby.h"

#include <glog/logging.h>
#include <sys/socket.h>

namespace thermos::security {

Lobby::Lobby() : ticker_("lobby", [this] { return DropOverdue(); }) {}

bool Lobby::full() const {
  const std::lock_guard lock(mutex_);
  return entered_at_.size() >= kSeats;
}

void Lobby::Enter(int socket) {
  const std::lock_guard lock(mutex_);
  if (entered_at_.empty()) ticker_.Wake();
  entered_at_[socket] = SystemClock().Now();
}

void Lobby::Leave(int socket) {
  const std::lock_guard lock(mutex_);
  entered_at_.erase(socket);
}

Duration Lobby::DropOverdue() {
  const std::lock_guard lock(mutex_);
  const Duration longest_stay = entered_at_.size() >= kSeats ? kLongestStayWhenFull : kLongestStay;
  const Instant now = SystemClock().Now();
  std::erase_if(entered_at_, [&](const auto& seat) {
    if (now - seat.second < longest_stay) return false;
    LOG_EVERY_T(WARNING, 60) << "dropped a connection that showed no valid token in time";
    shutdown(seat.first, SHUT_RDWR);
    return true;
  });
  return entered_at_.empty() ? Duration(std::chrono::hours(1)) : kLongestStayWhenFull / 10;
}

}  // namespace thermos::security
