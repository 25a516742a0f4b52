#include "master/service/admin_service.h"

#include <functional>
#include <memory>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "common/rpc/admin_methods.h"

namespace thermos {
namespace {

// Takes the latest map whenever it can write, so nothing queues for a slow reader.
class WatchStream final : public rpc::Stream<v1::WatchSlotMapRequest, v1::SlotMap>,
                          public std::enable_shared_from_this<WatchStream> {
 public:
  explicit WatchStream(MapFeed& feed) : feed_(feed) {}

 private:
  void OnOpened() override { feed_.AddWatcher(shared_from_this()); }
  void OnMessage(v1::WatchSlotMapRequest&& /*request*/) override {}
  void OnClosed(const absl::Status& /*status*/) override {
    feed_.RemoveWatcher(shared_from_this());
  }

  bool NextMessage(v1::SlotMap& message) override {
    const std::shared_ptr<const v1::SlotMap> latest = feed_.slot_map();
    if (!latest || latest->version() == sent_version_) return false;
    sent_version_ = latest->version();
    message = *latest;
    return true;
  }

  MapFeed& feed_;
  uint64_t sent_version_ = 0;
};

v1::ClusterStatus GetStatus(ControlPlane& plane) {
  return plane.Run([](Controller& controller) { return controller.GetStatus(); });
}

absl::StatusOr<v1::SlotMap> GetSlotMap(ControlPlane& plane, const MapFeed& feed) {
  if (const auto slot_map = feed.slot_map()) return *slot_map;
  const v1::ClusterStatus status = GetStatus(plane);
  if (const auto formed_meanwhile = feed.slot_map()) return *formed_meanwhile;
  return absl::UnavailableError(
      absl::StrCat("the cluster has not formed: ", absl::StrJoin(status.problems(), "; ")));
}

}  // namespace

void AddAdminService(rpc::Server& server, ControlPlane& plane, MapFeed& feed) {
  const rpc::Server::LoopId maps = server.AddLoop("maps", 1);
  server.AddUnary(
      rpc::kAdminGetSlotMap, [&](const auto& /*request*/) { return GetSlotMap(plane, feed); },
      maps);
  server.AddStream(
      rpc::kAdminWatchSlotMap, [&] { return std::make_shared<WatchStream>(feed); }, maps);

  const rpc::Server::LoopId admin = server.AddLoop("admin", 1);
  const auto add = [&](auto method, auto call) {
    const auto handler = [&plane, call](const auto& request) {
      return plane.Run([&](Controller& controller) { return call(controller, request); });
    };
    server.AddUnary(method, handler, admin);
  };
  add(rpc::kAdminGetStatus, [](Controller& it, const auto&) { return it.GetStatus(); });
  add(rpc::kAdminGetConfig, [](Controller& it, const auto&) { return it.GetConfig(); });
  add(rpc::kAdminSetConfig, std::mem_fn(&Controller::SetConfig));
  add(rpc::kAdminAcceptLoss, std::mem_fn(&Controller::AcceptLoss));
}

}  // namespace thermos
