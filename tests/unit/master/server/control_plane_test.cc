#include "master/server/control_plane.h"

#include <gtest/gtest.h>

#include <optional>
#include <string>

#include "common/map/map_codec.h"

namespace thermos {
namespace {

constexpr uint32_t kGivers = 40;
constexpr FillId kMoves{2};

ServerInfo ServerOf(uint32_t index) {
  const std::string number = std::to_string(index + 1);
  return {ServerId{index + 1}, "s" + number, "server:" + number};
}

// Each server but the last is handing its partition over to that one, and each save takes 60 ms.
class SlowSaves : public testing::Test, private Clock, private MapStore, private Attendee {
 protected:
  SlowSaves() {
    stored = {.cluster_id = ClusterId{1}, .version = Raw(kMoves)};
    for (uint32_t i = 0; i <= kGivers; ++i) stored.servers.push_back(ServerOf(i));
    const Move move{.fill = kMoves, .heir = ServerOf(kGivers).id, .handing_over = true};
    for (uint32_t i = 0; i < kGivers; ++i) {
      stored.groups.push_back({.primaries = {{ServerOf(i).id}}, .move = move});
    }
    plane_.Lead(Controller::Create({}, *this, *this).value());
  }

  // A heartbeat of each server in turn, as if they had queued.
  void Beat(bool handed_over) {
    for (uint32_t i = 0; i <= kGivers; ++i) {
      internal::Heartbeat heartbeat;
      *heartbeat.mutable_server() = ToProto(ServerOf(i));
      heartbeat.set_cluster_id(Raw(stored.cluster_id));
      heartbeat.set_map_version(stored.version);
      if (handed_over && i < kGivers) {
        internal::HandoverReport& report = *heartbeat.add_handovers();
        report.set_partition(i);
        report.set_fill(Raw(kMoves));
      }
      plane_.OnHeartbeat(heartbeat, *this);
    }
  }

  void Tick() {
    now_ += Controller::kTickInterval;
    plane_.Tick();
  }

  ClusterMap stored;

 private:
  Instant Now() const override { return now_; }
  UnixMillis WallNow() const override { return 0; }
  absl::StatusOr<std::optional<ClusterMap>> Load() override { return stored; }
  absl::Status Save(const ClusterMap& map) override {
    now_ += std::chrono::milliseconds(60);
    stored = map;
    return absl::OkStatus();
  }
  void Answer(internal::Directive /*answer*/) override {}
  void Announce(std::shared_ptr<const internal::Directive> /*announcement*/) override {}

  Instant now_{};
  MapFeed feed_;
  ControlPlane plane_{*this, feed_};
};

TEST_F(SlowSaves, ManyHandoversAtOnceMakeNobodyLookDead) {
  for (Duration listened{0}; listened < stored.settings.failure_timeout;
       listened += Controller::kTickInterval) {
    Beat(/*handed_over=*/false);
    Tick();
  }
  ASSERT_EQ(stored.version, Raw(kMoves));

  Beat(/*handed_over=*/true);
  EXPECT_EQ(stored.primary(PartitionId{0}).server, ServerOf(kGivers).id) << "without a tick";
  Tick();
  for (const ServerInfo& server : stored.servers) EXPECT_TRUE(server.alive) << server.name;
  for (const Group& group : stored.groups) {
    EXPECT_EQ(group.primaries[0].server, ServerOf(kGivers).id);
  }
}

}  // namespace
}  // namespace thermos
