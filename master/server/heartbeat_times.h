// When a master last heard from each cacheserver, whether it leads or stands by.
#pragma once

#include <map>
#include <mutex>

#include "common/base/clock.h"
#include "common/base/ids.h"

namespace thermos {

// Thread-safe, and never waits for a save.
class HeartbeatTimes {
 public:
  void Note(ServerId server, Instant now);

  // Whether `server` was last heard at least kSilenceLimit before the newest heartbeat of any
  // server. So a master that hears nobody counts nobody as silent. False for a server that it has
  // not heard in the last minute.
  bool IsSilent(ServerId server) const;

 private:
  mutable std::mutex mutex_;
  std::map<ServerId, Instant> heard_at_;
  Instant newest_{};
};

}  // namespace thermos
