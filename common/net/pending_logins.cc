#include "common/net/pending_logins.h"

#include <glog/logging.h>
#include <sys/socket.h>

namespace thermos::net {

size_t PendingLogins::count() const {
  const std::lock_guard lock(mutex_);
  return accepted_at_.size();
}

void PendingLogins::Add(int descriptor) {
  const std::lock_guard lock(mutex_);
  accepted_at_[descriptor] = SystemClock().Now();
}

void PendingLogins::Remove(int descriptor) {
  const std::lock_guard lock(mutex_);
  accepted_at_.erase(descriptor);
}

void PendingLogins::DropOverdue() {
  const std::lock_guard lock(mutex_);
  const bool is_full = accepted_at_.size() >= kMaxCount;
  const Duration timeout = is_full ? kTimeoutWhenFull : kTimeout;
  const Instant now = SystemClock().Now();
  std::erase_if(accepted_at_, [&](const auto& each) {
    if (now - each.second < timeout) return false;
    if (is_full) {  // A few are ordinary: channels that were never used.
      LOG_EVERY_T(WARNING, 60) << kMaxCount
                               << " connections have shown no token; dropping the oldest";
    }
    shutdown(each.first, SHUT_RDWR);
    return true;
  });
}

}  // namespace thermos::net
