// The cluster's figures, for a master's INFO and its console.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "common/base/clock.h"
#include "common/base/ids.h"
#include "common/metrics/figures.h"
#include "master/server/map_feed.h"
#include "thermos/internal/control.pb.h"

namespace thermos {

// Sums the heartbeats, which a master gets whether it leads or stands by. Levels are those of the
// servers that the map has alive. Totals keep what departed servers did, because a collector would
// read a falling counter as a restart. Thread-safe, and never waits for the disk.
class ClusterFigures {
 public:
  ClusterFigures(const Clock& clock, const MapFeed& feed) : clock_(clock), feed_(feed) {}

  // Ignores a server that the map does not list.
  void Hear(const internal::Heartbeat& heartbeat);
  metrics::Figures Read() const;
  // Of each server that has just been heard from.
  std::vector<internal::Load> RecentLoads() const;

 private:
  struct LastReport {
    Instant heard_at;
    int64_t sent_at_us = 0;  // By the server's clock.
    internal::Usage usage;
    std::shared_ptr<const internal::CommandCounts> commands;  // Taken out of `usage`.
  };

  void FoldDeparted(const ClusterMap& map, Instant now);
  metrics::CommandCounts SumCommands() const;

  const Clock& clock_;
  const MapFeed& feed_;
  mutable std::mutex mutex_;
  std::map<ServerId, LastReport> reports_;
  metrics::Figures::Totals departed_;

  // Summing the counts by command takes milliseconds in a large cluster. So it happens outside the
  // lock that heartbeats need, and only now and then.
  mutable std::mutex sum_mutex_;
  mutable metrics::CommandCounts commands_;
  mutable Instant sum_expires_at_;
};

}  // namespace thermos
