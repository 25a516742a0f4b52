// Messages to channels, and keyspace events.
#include <gmock/gmock.h>

#include "absl/strings/str_cat.h"
#include "tests/sim/scenarios/redis_user.h"
#include "tests/sim/scenarios/scenario.h"

namespace thermos {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

// The keys and channels a, b and c have different primaries.
class PubSub : public testing::Test {
 protected:
  Scenario cluster{{.groups = 1, .loops = 2}};
  RedisUser run{cluster};
  RedisUser listener{cluster};
};

TEST_F(PubSub, AChannelsMessagesKeepTheirOrderWhicheverWayTheyCome) {
  RedisUser direct(cluster, cluster.BackupOf("a"));
  const std::vector heard = {listener.Subscribe("a"), direct.Subscribe("a")};
  RedisUser stranger(cluster, cluster.PrimaryOf("b"));
  Words sent;
  for (int i = 0; i < 40; ++i) {
    const std::string& payload = sent.emplace_back(absl::StrCat(i));
    const std::string reply =
        i % 4 == 0   ? run("PUBLISH a " + payload)
        : i % 4 == 1 ? stranger("PUBLISH a " + payload)
        : i % 4 == 2 ? stranger("MULTI; INCR b; PUBLISH a " + payload + "; EXEC")
                     : run.Eval("return redis.call('publish', 'a', " + payload + ")", {"c"});
    EXPECT_THAT(reply, testing::EndsWith(":2"));
  }
  cluster.RunFor(100ms);
  for (const auto& each : heard) EXPECT_EQ(*each, sent);
}

TEST_F(PubSub, ASubscriberStaysThroughAFailoverAndAMoveToANewServer) {
  const auto heard = listener.Subscribe("a");
  cluster.FailOver("a");
  EXPECT_EQ(run("PUBLISH a after-failover"), ":1");
  cluster.Heal();
  SimServer& heir = cluster.Join();
  cluster.RunUntilHealthy();
  ASSERT_EQ(cluster.MoveRole(cluster.PartitionOf("a"), heir), absl::OkStatus());
  cluster.RunUntil("it has moved", [&] { return &cluster.PrimaryOf("a") == &heir; });
  EXPECT_EQ(run("PUBLISH a after-move"), ":1");
  cluster.RunUntil("both are heard", [&] { return heard->size() >= 2; });
  EXPECT_THAT(*heard, ElementsAre("after-failover", "after-move"));
}

TEST_F(PubSub, AMoveToAServerThatHasJustJoinedLosesNoMessage) {
  const auto heard = listener.Subscribe("a");
  Words sent;
  for (Duration pause = 0ms; pause < 100ms; pause += 20ms) {
    SimServer& heir = cluster.Join();
    cluster.RunUntil("the move begins",
                     [&] { return cluster.MoveRole(cluster.PartitionOf("a"), heir).ok(); });
    for (int after_move = 0; after_move < 10; after_move += &cluster.PrimaryOf("a") == &heir) {
      ASSERT_EQ(run("PUBLISH a " + sent.emplace_back(absl::StrCat(sent.size()))), ":1");
    }
    cluster.RunFor(500ms + pause);
  }
  EXPECT_EQ(*heard, sent);
}

TEST_F(PubSub, ASubscriberWhoseServerCannotReachTheHeirDoesNotStopAMove) {
  SimServer& outsider = cluster.Join();
  cluster.RunUntilHealthy();
  RedisUser direct(cluster, outsider);
  direct.Subscribe("a");
  SimServer& heir = cluster.Join();
  cluster.network().Cut(outsider, heir);
  cluster.RunUntil("the move begins",
                   [&] { return cluster.MoveRole(cluster.PartitionOf("a"), heir).ok(); });
  cluster.RunUntil("it has moved", [&] { return &cluster.PrimaryOf("a") == &heir; });
}

TEST_F(PubSub, NobodyHearsOfAWriteThatABackupLacks) {
  ASSERT_EQ(run("CONFIG SET notify-keyspace-events K$"), "+OK");
  RedisUser other(cluster);
  const auto events = other.Subscribe("__keyspace@0__:a");
  const auto heard = listener.Subscribe("{a}news");
  cluster.WithholdLogFrom(cluster.BackupOf("a"));
  run.Send("MULTI; SET a 1; PUBLISH {a}news written; EXEC");
  cluster.RunFor(100ms);
  EXPECT_THAT(*heard, IsEmpty());
  EXPECT_THAT(*events, IsEmpty());
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_THAT(*heard, ElementsAre("written"));
  EXPECT_THAT(*events, ElementsAre("set"));
}

TEST_F(PubSub, AMessageWaitsForTheEarlierWritesOfItsPipeline) {
  const auto heard = listener.Subscribe("b");
  cluster.WithholdLogFrom(cluster.BackupOf("a"));
  run.Send("SET a 1; PUBLISH b written");
  cluster.RunFor(100ms);
  EXPECT_THAT(*heard, IsEmpty());
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_THAT(*heard, ElementsAre("written"));
}

TEST_F(PubSub, ASuccessorDeliversTheMessageOfAnIntent) {
  const auto heard = listener.Subscribe("a");
  LoseStepMessages(cluster, StepMessage::FINISH);
  ASSERT_EQ(run("MULTI; INCR b; PUBLISH a once; EXEC"), "*2 :1 :1");
  cluster.FailOver("a");
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_THAT(*heard, ElementsAre("once"));
}

TEST(PubSubOnDisk, AMessageThatAFailedDiskHoldsUpIsLostAndStopsNoMove) {
  Scenario cluster({.groups = 1, .wal = WalMode::kAsync});
  SimServer& heir = cluster.Join();
  cluster.RunUntilHealthy();
  RedisUser run(cluster);
  RedisUser listener(cluster);
  const auto heard = listener.Subscribe("a");
  LoseStepMessages(cluster, StepMessage::FINISH);
  ASSERT_EQ(run("MULTI; INCR b; PUBLISH a once; EXEC"), "*2 :1 :1");
  cluster.PrimaryOf("a").directory().set_fault(SimDirectory::Fault::kSyncsFail);
  cluster.network().intercept = nullptr;
  cluster.RunUntil("the intent ends", [&] { return IntentsAt(cluster, "a") == 0; });
  ASSERT_EQ(cluster.MoveRole(cluster.PartitionOf("a"), heir), absl::OkStatus());
  cluster.RunUntil("it has moved", [&] { return &cluster.PrimaryOf("a") == &heir; });
  EXPECT_EQ(run("PUBLISH a later"), ":1");
  cluster.RunFor(500ms);
  EXPECT_THAT(*heard, ElementsAre("later"));
}

TEST_F(PubSub, TheCountsOfTheCacheserversAddUpToTheMasters) {
  RedisUser direct(cluster, cluster.BackupOf("a"));
  listener.Subscribe("a");
  direct.Subscribe("a");
  EXPECT_EQ(run("PUBSUB NUMSUB a"), "*2 $1 a :2");
  int sum = 0;
  for (SimServer* server : cluster.servers())
    sum += RedisUser(cluster, *server)("PUBSUB NUMSUB a").back() - '0';
  EXPECT_EQ(sum, 2);
  direct("UNSUBSCRIBE");
  EXPECT_EQ(run("PUBSUB NUMSUB a"), "*2 $1 a :1");
}

TEST_F(PubSub, ExpiriesOfEveryPartitionComeOnOneConnection) {
  EXPECT_EQ(RedisUser(cluster, cluster.BackupOf("a"))("CONFIG SET notify-keyspace-events Ex"),
            "+OK");
  EXPECT_EQ(cluster.map().settings.keyspace_events.ToString(), "xE");
  const auto heard = listener.Subscribe("__keyevent@3__:expired");
  run("SELECT 3; SET a 1 PX 50; SET b 1 PX 50; RPUSH c 1; PEXPIRE c 50; SET lasts 1");
  cluster.RunFor(500ms);
  EXPECT_THAT(*heard, testing::UnorderedElementsAre("a", "b", "c"));
}

}  // namespace
}  // namespace thermos
