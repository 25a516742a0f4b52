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
  const bool is_full = entered_at_.size() >= kSeats;
  const Duration longest_stay = is_full ? kLongestStayWhenFull : kLongestStay;
  const Instant now = SystemClock().Now();
  std::erase_if(entered_at_, [&](const auto& seat) {
    if (now - seat.second < longest_stay) return false;
    if (is_full) {  // A few are ordinary: channels that were never used.
      LOG_EVERY_T(WARNING, 60) << kSeats << " connections have shown no token; dropping the oldest";
    }
    shutdown(seat.first, SHUT_RDWR);
    return true;
  });
  return entered_at_.empty() ? Duration(std::chrono::hours(1)) : kLongestStayWhenFull / 10;
}

}  // namespace thermos::security
