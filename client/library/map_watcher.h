// Keeps a client's slot map fresh.
#pragma once

#include <atomic>
#include <deque>
#include <functional>
#include <string>
#include <vector>

#include "client/channel/client_stream.h"
#include "common/base/clock.h"
#include "common/security/identity.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// It watches every master, because one that is paused or cut off just falls silent. So a map may
// arrive twice, or after a newer one. Stop the StreamThread before destroying this.
class MapWatcher {
 public:
  // `on_trouble` is told why there may be no map. Both callbacks run on `thread`.
  MapWatcher(std::vector<std::string> masters, const security::Identity& identity,
             rpc::StreamThread& thread, std::function<void(const v1::SlotMap&)> on_map,
             std::function<void(const std::string&)> on_trouble);

  // Starts the watches that are due. For one caller at a time.
  void Tick();

 private:
  class Watch;

  const std::vector<std::string> masters_;
  const security::Identity& identity_;
  rpc::StreamThread& thread_;
  const std::function<void(const v1::SlotMap&)> on_map_;
  const std::function<void(const std::string&)> on_trouble_;
  std::deque<std::atomic<bool>> watching_;  // For each master.
  Instant next_attempt_;
};

}  // namespace thermos
