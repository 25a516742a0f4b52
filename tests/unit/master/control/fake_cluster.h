// A real controller, with a clock, a store and servers that a test plays.
#pragma once

#include <gmock/gmock.h>

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "master/control/controller.h"

namespace thermos {

inline constexpr Duration kMillisecond = std::chrono::milliseconds(1);
inline constexpr Duration kSecond = std::chrono::seconds(1);

struct FakeServer {
  ServerInfo info;
  std::optional<ClusterMap> map;
  bool connected = true;
  bool decodes = true;  // Reports its decodes as done.
  bool hands_over = true;
  uint64_t damaged_bytes = 0;
  internal::FillReport::State fills = internal::FillReport::COMPLETE;
  std::function<void(internal::Heartbeat&)> edit_heartbeat;
  internal::Directive last_answer;
  Instant last_beat;
};

// Checks on each save what must hold of every change of the map.
class FakeStore final : public MapStore {
 public:
  absl::StatusOr<std::optional<ClusterMap>> Load() override { return map; }
  absl::Status Save(const ClusterMap& next) override;

  std::optional<ClusterMap> map;
  bool fails = false;
  bool keeps_failed_saves = false;
};

class FakeCluster final : public Clock {
 public:
  // Starts servers s1, s2 and so on, and runs long enough for them to form a cluster.
  explicit FakeCluster(int servers, ControllerOptions options = {});

  Instant Now() const override { return now_; }
  UnixMillis WallNow() const override { return 0; }

  // A new incarnation, which replaces any that has the name.
  FakeServer& Start(const std::string& name);
  FakeServer& operator[](const std::string& name) { return servers.at(name); }
  FakeServer& operator[](ServerId id) { return servers.at(map().FindServer(id)->name); }
  void Disconnect(const std::vector<ServerId>& ids);
  void ReconnectAll();
  void LetDecodesFinish(bool finish);
  void ReportFills(internal::FillReport::State state);

  absl::Status RestartMaster(ControllerOptions options = {});
  // Time passes, and nothing runs.
  void Pause(Duration duration) { now_ += duration; }
  void Run(Duration duration);
  internal::Directive Beat(FakeServer& server);

  Controller& master() { return *master_; }
  const ClusterMap& map() const { return *master_->map(); }
  const Group& first_group() const { return map().groups.front(); }
  v1::ClusterStatus status() const { return master_->GetStatus(); }
  std::string problems() const;
  absl::Status Set(const std::string& name, const std::string& value);
  absl::StatusOr<v1::AcceptLossResponse> AcceptLoss(bool dry_run = false);

  std::map<std::string, FakeServer> servers;
  FakeStore store;
  std::vector<std::string> log;

 private:
  void Deliver(const internal::Directive& directive, FakeServer& server) const;

  Instant now_{std::chrono::hours(1)};
  uint64_t last_id_ = 0;
  std::unique_ptr<Controller> master_;
};

MATCHER_P2(FailsWith, code, text, "") {
  return arg.code() == code && std::string(arg.message()).find(text) != std::string::npos;
}

}  // namespace thermos
