#include "client/library/map_watcher.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "client/channel/channel.h"
#include "common/rpc/admin_methods.h"

namespace thermos {
namespace {

// A master that is back is found well within a failover's time.
constexpr Duration kAttemptInterval = std::chrono::milliseconds(200);

}  // namespace

class MapWatcher::Watch final : public rpc::ClientStream<v1::SlotMap, v1::WatchSlotMapRequest> {
 public:
  Watch(MapWatcher& watcher, size_t index)
      : watcher_(watcher), master_(watcher.masters_[index]), watching_(watcher.watching_[index]) {}

 private:
  void OnOpened() override {
    watcher_.on_trouble_("the cluster of master " + master_ + " has not formed; see kvctl status");
    Finish();
  }
  bool NextMessage(v1::WatchSlotMapRequest& /*request*/) override {
    return !std::exchange(asked_, true);
  }
  void OnMessage(v1::SlotMap&& map) override { watcher_.on_map_(map); }
  void OnClosed(const absl::Status& status) override {
    watcher_.on_trouble_(absl::StrCat("master ", master_, ": ", status.message()));
    watching_ = false;
  }

  MapWatcher& watcher_;
  const std::string& master_;
  std::atomic<bool>& watching_;
  bool asked_ = false;
};

MapWatcher::MapWatcher(std::vector<std::string> masters, const security::Identity& identity,
                       rpc::StreamThread& thread, std::function<void(const v1::SlotMap&)> on_map,
                       std::function<void(const std::string&)> on_trouble)
    : masters_(std::move(masters)),
      identity_(identity),
      thread_(thread),
      on_map_(std::move(on_map)),
      on_trouble_(std::move(on_trouble)),
      watching_(masters_.size()) {}

void MapWatcher::Tick() {
  const Instant now = SystemClock().Now();
  if (now < next_attempt_) return;
  for (size_t index = 0; index < masters_.size(); ++index) {
    if (watching_[index].exchange(true)) continue;
    next_attempt_ = now + kAttemptInterval;
    rpc::Channel(masters_[index], identity_)
        .Open(thread_, rpc::kAdminWatchSlotMap, std::make_shared<Watch>(*this, index));
  }
}

}  // namespace thermos
