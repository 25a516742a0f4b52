// The cluster's slow log, for a thread that may wait.
#pragma once

#include <memory>
#include <vector>

#include "absl/status/statusor.h"
#include "common/diagnostics/slow_log.h"
#include "common/net/loop.h"
#include "common/redis/links/server_links.h"
#include "master/server/map_feed.h"

namespace thermos {

// It has a thread of its own, and links to the cacheservers while it is in use. Thread-safe.
class SlowLogReader {
 public:
  // `own` is this master's log. Both must outlive the reader.
  SlowLogReader(const MapFeed& feed, const SlowLog& own);
  ~SlowLogReader() { loop_.Stop(); }

  // The newest first, as from SLOWLOG GET.
  absl::StatusOr<std::vector<SlowCommand>> Read(size_t count, Duration timeout);

 private:
  const SlowLog& own_;
  net::Loop loop_;
  std::shared_ptr<const ClusterMap> map_;  // The last that the links were given.
  redis::ServerLinks links_;
};

}  // namespace thermos
