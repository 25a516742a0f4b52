// Redis clients that wait for an element.
#include <gmock/gmock.h>

#include <deque>

#include "absl/strings/str_cat.h"
#include "tests/sim/scenarios/redis_user.h"
#include "tests/sim/scenarios/scenario.h"

namespace thermos {
namespace {

// The keys a, b and c have different primaries.
class Blocking : public testing::Test {
 protected:
  // Returns when the client has waited for a while.
  RedisUser& Block(const std::string& request, const Process* server = nullptr) {
    RedisUser& user = waiters.emplace_back(cluster, server != nullptr ? *server : cluster.master());
    user.Send(request);
    cluster.RunFor(20ms);
    EXPECT_FALSE(user.is_answered()) << request;
    return user;
  }

  Scenario cluster{{.groups = 1}};
  RedisUser run{cluster};
  std::deque<RedisUser> waiters;
};

TEST_F(Blocking, TheOldestIsServedFirstWhicheverPortItUses) {
  for (int i = 0; i < 6; ++i) Block("BLPOP a 0", i % 2 == 0 ? &cluster.PrimaryOf("a") : nullptr);
  EXPECT_EQ(run("RPUSH a 0 1 2 3 4 5 6; LPOP a"), "$1 6");
  for (int i = 0; i < 6; ++i) EXPECT_EQ(waiters[i].Await(), absl::StrCat("*2 $1 a $1 ", i));
}

TEST_F(Blocking, AClientThatWaitsOnSeveralServersTakesOneElement) {
  Block("BZPOPMIN a b c 0");
  EXPECT_EQ(run("MULTI; ZADD c 1 x; ZADD b 2 y; EXEC"), "*2 :1 :1");
  EXPECT_THAT(waiters[0].Await(), testing::AnyOf("*3 $1 b $1 y $1 2", "*3 $1 c $1 x $1 1"));
  EXPECT_EQ(run("DBSIZE"), ":1");
}

TEST_F(Blocking, AnElementIsPassedAlongAChainOfMoves) {
  Block("BLPOP c 0");
  Block("BLMOVE b c LEFT LEFT 0");
  Block("BRPOPLPUSH a b 0");
  EXPECT_EQ(run("RPUSH other x; RENAME other a"), "+OK");
  EXPECT_EQ(waiters[0].Await(), "*2 $1 c $1 x");
  EXPECT_EQ(run("DBSIZE"), ":0");
}

TEST_F(Blocking, OnlyWhatATransactionLeavesInItsDatabaseAndOfItsTypeWakesAClient) {
  Block("SELECT 1; BLPOP a 0");
  run("RPUSH a other-database; SELECT 1; MULTI; RPUSH a gone; DEL a; EXEC; SADD a set; DEL a");
  cluster.RunFor(200ms);
  EXPECT_FALSE(waiters[0].is_answered());
  EXPECT_EQ(run("SELECT 0; MOVE a 1"), ":1");
  EXPECT_EQ(waiters[0].Await(), "*2 $1 a $14 other-database");
}

TEST_F(Blocking, EveryReaderOfAStreamIsWokenAndOneOfEachGroup) {
  run("XADD a 1 f old; XGROUP CREATE a g $");
  for (int i = 0; i < 2; ++i) Block("XREAD BLOCK 0 STREAMS a $");
  for (int i = 0; i < 2; ++i)
    Block(absl::StrCat("XREADGROUP GROUP g c", i, " BLOCK 0 STREAMS a >"));
  run("XADD a 2 f new");
  for (int i = 0; i < 3; ++i) {
    EXPECT_EQ(waiters[i].Await(), "*1 *2 $1 a *1 *2 $3 2-0 *2 $1 f $3 new");
  }
  cluster.RunFor(200ms);
  EXPECT_FALSE(waiters[3].is_answered());
  run("DEL a");
  EXPECT_THAT(waiters[3].Await(), testing::StartsWith("-UNBLOCKED"));
}

TEST_F(Blocking, ATimeoutEndsTheWaitAndThePipelineGoesOn) {
  Block("BLPOP a 0.5; RPUSH a later");
  cluster.RunFor(450ms);
  EXPECT_EQ(run("EXISTS a"), ":0");
  cluster.RunFor(50ms);
  EXPECT_EQ(run("LLEN a"), ":1");
}

TEST_F(Blocking, AClientThatHasHungUpTakesNothing) {
  Block("BLPOP a 0", &cluster.PrimaryOf("a"));
  Block("BLPOP a 0");
  waiters.clear();
  cluster.RunFor(5ms);
  EXPECT_EQ(run("RPUSH a x"), ":1");
  cluster.RunFor(500ms);
  EXPECT_EQ(run("LLEN a"), ":1");
}

TEST_F(Blocking, ClientsOfAMasterKeepTheirOrderThroughAFailoverAndAMove) {
  for (int i = 0; i < 4; ++i) Block("BLPOP a 0");
  cluster.FailOver("a");
  cluster.Heal();
  cluster.RunUntilHealthy();
  run("RPUSH a 0 1");
  SimServer& heir = cluster.BackupOf("a");
  ASSERT_EQ(cluster.MoveRole(cluster.PartitionOf("a"), heir), absl::OkStatus());
  cluster.RunUntil("it has moved", [&] { return &cluster.PrimaryOf("a") == &heir; });
  cluster.RunUntilHealthy();
  run("RPUSH a 2 3");
  for (int i = 0; i < 4; ++i) EXPECT_EQ(waiters[i].Await(), absl::StrCat("*2 $1 a $1 ", i));
}

TEST_F(Blocking, AClusterClientIsSentAfterItsKey) {
  Block("BLPOP a 0", &cluster.PrimaryOf("a"));
  ASSERT_EQ(cluster.MoveRole(cluster.PartitionOf("a"), cluster.BackupOf("a")), absl::OkStatus());
  EXPECT_THAT(waiters[0].Await(), testing::StartsWith("-MOVED"));
}

TEST_F(Blocking, ABackupSendsAReaderOnToThePrimary) {
  run("XADD a 1 f v");
  cluster.RunUntilHealthy();
  EXPECT_THAT(RedisUser(cluster, cluster.BackupOf("a"))("READONLY; XREAD BLOCK 0 STREAMS a $"),
              testing::StartsWith("-MOVED"));
}

TEST_F(Blocking, OneEntryServesAConsumerOfEachOfManyGroups) {
  for (int i = 0; i < 30; ++i) {
    run(absl::StrCat("XGROUP CREATE a g", i, " $ MKSTREAM"));
    Block(absl::StrCat("XREADGROUP GROUP g", i, " c BLOCK 0 STREAMS a >"));
  }
  run("XADD a 1 f v");
  for (RedisUser& each : waiters) EXPECT_EQ(each.Await(), "*1 *2 $1 a *1 *2 $3 1-0 *2 $1 f $1 v");
}

TEST_F(Blocking, AMasterThatHangsHoldsAKeyUpOnlyBriefly) {
  for (int i = 0; i < 20; ++i) Block("BLPOP a 0");
  RedisUser& direct = Block("BLPOP a 0", &cluster.PrimaryOf("a"));
  cluster.master().Pause();
  EXPECT_EQ(RedisUser(cluster, cluster.PrimaryOf("a"))("RPUSH a x"), ":1");
  cluster.RunFor(250ms);
  ASSERT_TRUE(direct.is_answered());
  EXPECT_EQ(direct.Await(), "*2 $1 a $1 x");
}

TEST_F(Blocking, WaitingClientsRunNoSteps) {
  for (int i = 0; i < 20; ++i) Block("BLPOP a b 0");
  const auto steps = [this] {
    return cluster.PrimaryOf("a").resources().activity.traffic.Read()[Traffic::kWrites];
  };
  const auto before = steps();
  cluster.RunFor(5s);
  EXPECT_EQ(steps(), before);
}

}  // namespace
}  // namespace thermos
