// A primary and its backup, between which the test carries the messages. No background work runs,
// so nothing but the end of a turn sends or applies.
#include <gtest/gtest.h>

#include <deque>
#include <functional>
#include <string>
#include <vector>

#include "cacheserver/roles/roles.h"
#include "common/map/map_codec.h"
#include "tests/unit/cacheserver/node/quiet_shell.h"
#include "tests/unit/common/net/manual_scheduler.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {
namespace {

const ServerInfo kPrimary{.id = ServerId{1}, .name = "s1", .address = "server:1", .loops = 1};
const ServerInfo kBackup{.id = ServerId{2}, .name = "s2", .address = "server:2", .loops = 1};

internal::Directive DirectiveOf(uint64_t version) {
  ClusterMap map{.cluster_id = ClusterId{1}, .version = version, .servers = {kPrimary, kBackup}};
  map.groups.push_back({{{kPrimary.id}}, {{kBackup.id, FillId::kFounding, true}}});
  internal::Directive directive;
  *directive.mutable_map() = ToProto(map);
  return directive;
}

class PutJob final : public Job {
 public:
  PutJob(std::string_view key, size_t value_bytes) : key_(key), value_(value_bytes, 'v') {
    steps_.push_back(
        {KeyList({&key_, 1}, Space{}), value_bytes, SlotOf(key), Access::kWrite | Access::kGrow});
    terms.replies = &replies_;
    PlanRound();
  }

  bool finished = false;

 private:
  void Run(const Step& /*step*/, PartitionKeyspace& keyspace, ByteBuffer& /*reply*/) override {
    keyspace.Put({key_, value_});
  }
  void Fail(const Step& /*step*/, const Failure& failure, ByteBuffer& /*reply*/) override {
    ADD_FAILURE() << failure.message;
  }
  void Finish() override { finished = true; }

  const std::string_view key_;
  const std::string value_;
  ByteBuffer replies_;
};

class Turns : public testing::Test, private QuietShell {
 protected:
  Turns() {
    for (Node* node : {&primary, &backup}) {
      EXPECT_TRUE(node->OnDirective(DirectiveOf(1)).ok());
      node->loop(0).roles();
    }
    RenewPrimarysLease();
  }

  void RenewPrimarysLease() {
    primary.Tick();
    for (const auto& [from, to] : {std::pair(&primary, &backup), {&backup, &primary}}) {
      internal::PeerMessage message;
      ASSERT_TRUE(from->TakePeerMessage({{to->self().id}, Lane::kLease}, message));
      EXPECT_EQ(to->OnPeerMessage({{from->self().id}, Lane::kLease}, message), absl::OkStatus());
    }
  }
  PutJob& Put(std::string_view key, size_t value_bytes) {
    primary.loop(0).Submit(jobs.emplace_back(key, value_bytes));
    return jobs.back();
  }
  // Returns how many messages the turn has sent.
  size_t EndTurn(Node& node) {
    node.loop(0).EndTurn();
    return under_way.size();
  }
  void DeliverTo(Node& node) {
    for (internal::PeerMessage& message : std::exchange(under_way, {})) {
      const PeerStreamId stream{{ServerId{message.from()}}, Lane::kLog};
      EXPECT_EQ(node.loop(0).OnPeerMessage(stream, message), absl::OkStatus());
    }
  }
  bool BackupHasApplied() {
    const Replica& replica = *backup.loop(0).roles()->FindBackup({})->replica({});
    return replica.applied() == replica.received();
  }

  net::ManualScheduler clock;
  std::deque<PutJob> jobs;
  Node primary{{.self = kPrimary, .log_bytes_per_message = 16 * kKiB}, clock, *this};
  Node backup{{kBackup}, clock, *this};
  std::vector<internal::PeerMessage> under_way;
  bool applied_before_acknowledging = false;

 private:
  void WakeStream(size_t /*loop*/, const PeerStreamId& stream) override {
    const bool from_backup = stream.route.peer == kPrimary.id;
    NodeLoop& sender = (from_backup ? backup : primary).loop(0);
    for (internal::PeerMessage message; sender.TakePeerMessage(stream, message); message.Clear()) {
      under_way.push_back(message);
      if (from_backup) applied_before_acknowledging |= BackupHasApplied();
    }
  }
};

TEST_F(Turns, TheWritesOfATurnLeaveInOneMessage) {
  const PutJob& first = Put("a", 1);
  const PutJob& second = Put("b", 1);
  ASSERT_EQ(EndTurn(primary), 1);
  DeliverTo(backup);
  ASSERT_EQ(EndTurn(backup), 1);
  EXPECT_FALSE(first.finished || second.finished);
  DeliverTo(primary);
  EXPECT_TRUE(first.finished && second.finished);
}

TEST_F(Turns, TheMessagesOfATurnGetOneAcknowledgementAndAreAppliedAfterIt) {
  const PutJob& put = Put("a", 40 * kKiB);
  ASSERT_EQ(EndTurn(primary), 3);
  DeliverTo(backup);
  ASSERT_EQ(EndTurn(backup), 1);
  EXPECT_FALSE(applied_before_acknowledging);
  EXPECT_TRUE(BackupHasApplied());
  DeliverTo(primary);
  EXPECT_TRUE(put.finished);
}

TEST_F(Turns, ALeaseThatCameWithANewMapCountsOnceTheLoopHasThat) {
  const auto lease_end = [this] {
    return primary.state()->view()->FindLink(kBackup.id)->lease().end();
  };
  const Instant before = lease_end();
  ASSERT_TRUE(backup.OnDirective(DirectiveOf(2)).ok());
  clock.wall += 100;
  RenewPrimarysLease();
  EXPECT_EQ(primary.map()->version, 2);
  EXPECT_EQ(lease_end(), before);
  primary.loop(0).Work();
  EXPECT_GT(lease_end(), before);
}

class Handovers : public testing::Test, private QuietShell {
 protected:
  Handovers() {
    internal::Directive directive;
    *directive.mutable_map() = ToProto(ClusterMap{
        .cluster_id = ClusterId{1}, .version = 1, .servers = {self}, .groups = {2, {{{self.id}}}}});
    directive.set_lease_asked_at_us(clock.Now().time_since_epoch().count());
    directive.set_lease_us(1'000'000);
    EXPECT_TRUE(node.OnDirective(directive).ok());
    RunPosted();
  }

  void RunPosted() {
    for (const std::function<void()>& task : std::exchange(posted, {})) task();
  }
  // Through the loop that does not own the key. Returns that loop.
  NodeLoop& PutFromAfar(int count) {
    NodeLoop& loop = node.loop(1 - node.loop(0).roles()->LoopOf(SlotOf("a")));
    for (int i = 0; i < count; ++i) loop.Submit(jobs.emplace_back("a", 1));
    return loop;
  }

  const ServerInfo self{.id = ServerId{1}, .name = "s1", .address = "server:1", .loops = 2};
  net::ManualScheduler clock;
  std::deque<PutJob> jobs;
  Node node{{self}, clock, *this};
  std::vector<std::function<void()>> posted;

 private:
  void Post(size_t /*loop*/, std::function<void()> task) override {
    posted.push_back(std::move(task));
  }
};

TEST_F(Handovers, AFewStepsLeaveTogetherAtTheEndOfTheTurn) {
  NodeLoop& loop = PutFromAfar(10);
  EXPECT_TRUE(posted.empty());
  loop.EndTurn();
  EXPECT_EQ(posted.size(), 1);
}

TEST_F(Handovers, ManyStepsGoAndComeBackBeforeAnyTurnEnds) {
  PutFromAfar(200);
  RunPosted();
  RunPosted();
  EXPECT_TRUE(jobs[100].finished);
}

}  // namespace
}  // namespace thermos
