#include "master/server/heartbeat_times.h"

#include <chrono>

#include "common/base/resend.h"

namespace thermos {
namespace {

// No proxy keeps a request waiting for so long.
constexpr Duration kRememberedSilence = std::chrono::minutes(1);

}  // namespace

void HeartbeatTimes::Note(ServerId server, Instant now) {
  const std::lock_guard lock(mutex_);
  newest_ = now;
  if (!heard_at_.insert_or_assign(server, now).second) return;
  std::erase_if(heard_at_,
                [now](const auto& each) { return now - each.second > kRememberedSilence; });
}

bool HeartbeatTimes::IsSilent(ServerId server) const {
  const std::lock_guard lock(mutex_);
  const auto found = heard_at_.find(server);
  if (found == heard_at_.end()) return false;
  const Duration silence = newest_ - found->second;
  return silence >= kSilenceLimit && silence <= kRememberedSilence;
}

}  // namespace thermos
