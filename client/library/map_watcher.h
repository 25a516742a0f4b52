// Keeps a client's slot map fresh.
#pragma once

#include <atomic>
#include <functional>
#include <string>
#include <vector>

#include "common/base/clock.h"
#include "common/rpc/loop.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// Watches one master, and the next when that one fails. Stop the loop before destroying this.
class MapWatcher {
 public:
  // `on_trouble` is told why there may be no map. Both run on the loop.
  MapWatcher(std::vector<std::string> masters, rpc::Loop& loop,
             std::function<void(const v1::SlotMap&)> on_map,
             std::function<void(const std::string&)> on_trouble);

  // Starts a watch if one is due. For one caller at a time.
  void Tick();

 private:
  class Watch;

  const std::vector<std::string> masters_;
  rpc::Loop& loop_;
  const std::function<void(const v1::SlotMap&)> on_map_;
  const std::function<void(const std::string&)> on_trouble_;
  std::atomic<bool> watching_ = false;
  Instant next_attempt_;
  size_t attempts_ = 0;
};

}  // namespace thermos
