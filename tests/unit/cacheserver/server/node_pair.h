// A primary and its backup, between which a test carries the messages.
#pragma once

#include <gtest/gtest.h>

#include <optional>

#include "cacheserver/node/node.h"
#include "common/map/map_codec.h"
#include "thermos/internal/control.pb.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {

inline const ServerInfo kPrimary{ServerId{1}, "s1", "server:1"};
inline const ServerInfo kBackup{ServerId{2}, "s2", "server:2"};

inline internal::Directive DirectiveOf(uint64_t version) {
  ClusterMap map{.cluster_id = ClusterId{1},
                 .version = version,
                 .settings = {.failure_timeout = std::chrono::minutes(10)},
                 .servers = {kPrimary, kBackup}};
  map.groups.push_back({{{kPrimary.id}}, {{kBackup.id, FillId::kFounding, true}}});
  internal::Directive directive;
  *directive.mutable_map() = ToProto(map);
  return directive;
}

class NodePair : public testing::Test, private NodeShell {
 protected:
  NodePair() {
    EXPECT_TRUE(primary.OnDirective(DirectiveOf(1)).ok());
    EXPECT_TRUE(backup.OnDirective(DirectiveOf(1)).ok());
  }

  static bool PassLeases(Node& from, Node& to) {
    internal::PeerMessage message;
    return from.TakePeerMessage(to.self().id, Lane::kLease, message) &&
           to.OnPeerMessage(message).ok();
  }

  Node primary{{kPrimary}, SystemClock(), *this};
  Node backup{{kBackup}, SystemClock(), *this};

 private:
  void WakeStream(ServerId /*peer*/, Lane /*lane*/) override {}
  void WakeWorker() override {}
  void WakeTicker() override {}
  void SetLogAlarm(std::optional<Duration> /*delay*/) override {}
  void SendHeartbeat(internal::Heartbeat /*heartbeat*/) override {}
};

}  // namespace thermos
