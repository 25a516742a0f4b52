// A large value holds a role's lock for long, and a new map needs that lock. The server must not
// look dead meanwhile, to the master or to its peers.
#include <gtest/gtest.h>

#include <atomic>
#include <future>
#include <memory>
#include <thread>

#include "cacheserver/roles/roles.h"
#include "cacheserver/server/master_link.h"
#include "common/rpc/control_methods.h"
#include "common/rpc/server.h"
#include "tests/unit/cacheserver/server/node_pair.h"

namespace thermos {
namespace {

constexpr Duration kPatience = std::chrono::seconds(30);

bool Eventually(absl::FunctionRef<bool()> condition) {
  const Instant deadline = SystemClock().Now() + kPatience;
  while (!condition()) {
    if (SystemClock().Now() > deadline) return false;
    std::this_thread::yield();
  }
  return true;
}

// Counts the heartbeats, and answers the first with the second map.
class Master final : public rpc::Stream<internal::Heartbeat, internal::Directive> {
 public:
  std::atomic<int> heartbeats = 0;

 private:
  void OnMessage(internal::Heartbeat&& /*heartbeat*/) override {
    ++heartbeats;
    Wake();
  }
  bool NextMessage(internal::Directive& directive) override {
    if (heartbeats == 0 || answered_.exchange(true)) return false;
    directive = DirectiveOf(2);
    return true;
  }
  void OnClosed(const absl::Status& /*status*/) override {}

  std::atomic<bool> answered_ = false;
};

class HeldLock : public NodePair {
 protected:
  static Instant LeaseEndOf(Node& holder, const Node& granter) {
    return holder.roles()->view()->FindLink(granter.self().id)->lease_end();
  }
};

TEST_F(HeldLock, HeartbeatsGoOn) {
  auto master = std::make_shared<Master>();
  rpc::Server server(1);
  server.AddStream(rpc::kControlAttend, [master] { return master; });
  MasterLink link(primary, {server.Start({"127.0.0.1", 0}).value().ToString()});

  Primary* const held = primary.roles()->FindPrimary(PartitionId{0});
  link.Send({});
  ASSERT_TRUE(Eventually([&] { return primary.map()->version == 2; }));
  for (int sent = 2; sent < 10; ++sent) {
    link.Send({});
    ASSERT_TRUE(Eventually([&] { return master->heartbeats == sent; })) << sent;
  }
}

TEST_F(HeldLock, LeasesAreGrantedAndThoseReceivedCountOnceTheMapIsApplied) {
  ASSERT_TRUE(backup.OnDirective(DirectiveOf(2)).ok());
  primary.Tick();
  backup.Tick();
  std::future<bool> exchanged;
  {
    Primary* const held = primary.roles()->FindPrimary(PartitionId{0});
    exchanged = std::async(std::launch::async, [&] {
      return PassLeases(primary, backup) && PassLeases(backup, primary) &&
             PassLeases(primary, backup);
    });
    ASSERT_EQ(exchanged.wait_for(kPatience), std::future_status::ready);
  }
  EXPECT_TRUE(exchanged.get());
  EXPECT_GT(LeaseEndOf(backup, primary), Instant());
  EXPECT_EQ(LeaseEndOf(primary, backup), Instant());

  primary.Work();
  EXPECT_EQ(primary.map()->version, 2);
  EXPECT_GT(LeaseEndOf(primary, backup), Instant());
}

}  // namespace
}  // namespace thermos
