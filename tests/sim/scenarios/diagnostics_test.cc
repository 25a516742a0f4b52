// SLOWLOG, MONITOR and CLIENT KILL, while servers come and go.
#include <gmock/gmock.h>

#include "tests/sim/scenarios/redis_user.h"
#include "tests/sim/scenarios/scenario.h"

namespace thermos {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;
using testing::UnorderedElementsAre;

// The keys a, b and c have different primaries.
class Diagnosing : public testing::Test {
 protected:
  Scenario cluster{{.groups = 1, .loops = 2}};
  RedisUser run{cluster};
  RedisUser admin{cluster};
};

TEST_F(Diagnosing, AMonitorSeesEachCommandOnceWhicheverWayItComes) {
  const auto seen = admin.Monitor();
  run("SET a 1; PING; MSET b 2 c 3; MULTI; INCR a; ECHO x; EXEC; WATCH a; DBSIZE");
  RedisUser(cluster, cluster.PrimaryOf("b"))("GET a; GET b");
  cluster.Put("c", "4");
  cluster.RunFor(100ms);
  EXPECT_THAT(*seen,
              UnorderedElementsAre("MONITOR", "SET a 1", "PING", "MSET b 2 c 3", "MULTI", "INCR a",
                                   "ECHO x", "EXEC", "WATCH a", "DBSIZE", "GET b", "kv.put c 4"));
}

TEST_F(Diagnosing, AMonitorStaysThroughAFailoverAndSeesANewServer) {
  const auto seen = admin.Monitor();
  cluster.PrimaryOf("a").Crash();
  EXPECT_EQ(run("GET a"), "$-1");
  SimServer& heir = cluster.Join();
  cluster.RunUntilHealthy();
  ASSERT_EQ(cluster.MoveRole(cluster.PartitionOf("a"), heir), absl::OkStatus());
  cluster.RunUntil("it has moved", [&] { return &cluster.PrimaryOf("a") == &heir; });
  EXPECT_EQ(run("SET a moved"), "+OK");
  cluster.RunFor(100ms);
  EXPECT_THAT(*seen, ElementsAre("MONITOR", "GET a", "SET a moved"));
}

TEST_F(Diagnosing, AWaitForALockAcrossPartitionsIsSlowButOneForTheBackupsIsNot) {
  cluster.WithholdLogFrom(cluster.BackupOf("a"));
  RedisUser other(cluster);
  run.Send("SET {a}alone 1");
  other.Send("MSET b 1 a 1");
  cluster.RunFor(100ms);
  cluster.Heal();
  EXPECT_EQ(run.Await(), "+OK");
  EXPECT_EQ(other.Await(), "+OK");
  EXPECT_EQ(admin("SLOWLOG LEN"), ":1");
  EXPECT_THAT(admin("SLOWLOG GET"), HasSubstr("$4 MSET $1 b"));
}

TEST_F(Diagnosing, TheSlowLogAnswersWhileAServerIsDying) {
  ASSERT_EQ(admin("CONFIG SET slowlog-log-slower-than 0"), "+OK");
  EXPECT_EQ(cluster.map().settings.slowlog_threshold, 0ms);
  run("SET a lost; SET b kept");
  cluster.PrimaryOf("a").Crash();
  const std::string entries = admin("SLOWLOG GET");
  EXPECT_THAT(entries, HasSubstr("kept"));
  EXPECT_THAT(entries, Not(HasSubstr("lost")));
}

TEST_F(Diagnosing, KillingEveryClientSparesTheWritesThatTheMasterHasUnderWay) {
  cluster.WithholdLogFrom(cluster.BackupOf("a"));
  run.Send("SET a 1");
  RedisUser blocked(cluster, cluster.PrimaryOf("b"));
  blocked.Send("BLPOP b 0");
  cluster.RunFor(50ms);
  RedisUser direct(cluster, cluster.PrimaryOf("a"));
  EXPECT_EQ(direct("CLIENT KILL TYPE normal"), ":0");
  cluster.Heal();
  EXPECT_EQ(run.Await(), "+OK");
  EXPECT_EQ(admin("CLIENT KILL TYPE normal"), ":3");
  EXPECT_EQ(blocked.Await(), "-UNCERTAIN broken");
  EXPECT_EQ(admin("RPUSH b stays; LLEN b"), ":1");
}

}  // namespace
}  // namespace thermos
