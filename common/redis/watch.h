// The keys that a client watches.
#pragma once

#include <functional>
#include <memory>
#include <set>

#include "common/redis/syntax/command.h"

namespace thermos::redis {

// The keys' primaries keep the watch for as long as its id lives, or until a key changes.
struct Watch {
  explicit Watch(WatchId id) : id(std::make_shared<const WatchId>(id)) {}
  Watch(const Watch&) = delete;
  Watch& operator=(const Watch&) = delete;
  ~Watch() {
    if (on_end) on_end(*this);
  }

  const std::shared_ptr<const WatchId> id;
  // Those of the WATCHes that have succeeded. Watching one again must not undo a change.
  std::set<OwnedKey, KeyOrder> keys;
  Footprint footprint;
  size_t bytes = 0;  // As kMaxWatchedBytes counts them.

  // On a master: the servers that have been told of it, and what makes them forget it.
  std::set<ServerId> servers;
  std::function<void(const Watch&)> on_end;
};

}  // namespace thermos::redis
