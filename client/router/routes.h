// Where each slot's operations go.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "client/router/server_queue.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// The cached slot map, with the corrections that MOVED errors have brought, and a queue for each
// address in it.
class Routes {
 public:
  // With any proxies, every slot goes to one of them, and maps and MOVED change nothing.
  explicit Routes(const std::vector<std::string>& proxies);

  // These return whether they changed a route. They ignore what is older than the routes.
  bool ApplyMap(const v1::SlotMap& map);
  bool ApplyMoved(Slot slot, const v1::Error& moved);

  // If `queue` is that of the proxy in use, switches to the next proxy.
  void SwitchProxyFrom(const ServerQueue& queue);

  // Null until there is a map.
  ServerQueue* PrimaryOf(Slot slot) {
    return routes_.empty() ? nullptr : routes_[route_of_slot_[Raw(slot)]].primary;
  }
  // Whether its group has lost too many servers. There must be a map.
  bool IsStopped(Slot slot) const { return routes_[route_of_slot_[Raw(slot)]].stopped; }
  // The slot's backups in turn, passing over those that `usable` rejects. Null if there is none.
  ServerQueue* NextBackupOf(Slot slot, absl::FunctionRef<bool(const ServerQueue&)> usable);

  // 0 until there is a map.
  uint64_t cluster_id() const { return cluster_id_; }

  std::map<std::string, ServerQueue>& queues() { return queues_; }

  // Destroys each queue that no route uses, if `release` agrees.
  void Prune(absl::FunctionRef<bool(ServerQueue&)> release);

 private:
  struct Route {
    ServerQueue* primary = nullptr;
    std::vector<ServerQueue*> backups;
    uint64_t version = 0;  // Of the map or MOVED that gave it.
    bool stopped = false;
    size_t turn = 0;
  };

  ServerQueue* QueueFor(const std::string& address);

  std::map<std::string, ServerQueue> queues_;
  std::vector<ServerQueue*> proxies_;
  std::vector<Route> routes_;  // By partition.
  std::vector<uint16_t> route_of_slot_;
  uint64_t cluster_id_ = 0;
  uint64_t version_ = 0;
  bool may_have_unused_queues_ = false;
};

}  // namespace thermos
