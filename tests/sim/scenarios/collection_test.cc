// Collections whose pages go cold, are lost, and are freed (R23, R24).
#include <gmock/gmock.h>

#include "absl/strings/str_cat.h"
#include "cacheserver/partition/hidden_objects.h"
#include "tests/sim/scenarios/redis_user.h"
#include "tests/sim/scenarios/scenario.h"

namespace thermos {
namespace {

using testing::AnyOf;
using testing::StartsWith;

// The keys a, b and c have different primaries.
class Collections : public testing::Test {
 protected:
  static constexpr int kElements = 300;

  explicit Collections(const SimOptions& options = {.groups = 1}) : cluster(options) {}

  // The elements are e0, e1 and so on. In a hash each is its own value, and in a sorted set its
  // number is its score.
  void Fill(const std::string& command, const std::string& key, int count = kElements) {
    std::string request = absl::StrCat(command, " ", key);
    for (int i = 0; i < count; ++i) {
      if (command == "ZADD") absl::StrAppend(&request, " ", i);
      if (command == "HSET") absl::StrAppend(&request, " e", i);
      absl::StrAppend(&request, " e", i);
    }
    ASSERT_EQ(run(request), absl::StrCat(":", count));
  }

  // With such keys in the other partitions, a decode needs their servers.
  void MakeAllCold() {
    cluster.Load(600);
    SetHotFraction("0");
  }

  void SetHotFraction(const std::string& fraction) {
    ASSERT_EQ(cluster.Configure("hot_fraction", fraction), absl::OkStatus());
    cluster.RunUntilHealthy();
  }

  Primary& PrimaryOf(const std::string& key) {
    return *cluster.PrimaryOf(key).FindPrimary(cluster.PartitionOf(key));
  }
  Store& StoreOf(const std::string& key) { return PrimaryOf(key).partition().store(); }
  size_t PagesBeside(const std::string& key) { return StoreOf(key).tally(Space::kPages).count(); }

  Scenario cluster;
  RedisUser run{cluster};
};

TEST_F(Collections, ColdPagesOfEveryTypeOutliveTwoServers) {
  Fill("HSET", "{a}hash");
  Fill("RPUSH", "{a}list");
  Fill("SADD", "{a}set");
  Fill("ZADD", "{a}ranks");
  for (int i = 1; i <= 50; ++i) run(absl::StrCat("XADD {a}stream ", i, " field value", i));
  run("XGROUP CREATE {a}stream g 0; XREADGROUP GROUP g c COUNT 30 STREAMS {a}stream >");
  const std::string read =
      "MULTI; HGETALL {a}hash; LRANGE {a}list 0 -1; SMEMBERS {a}set; ZRANGE {a}ranks 0 -1 "
      "WITHSCORES; XRANGE {a}stream - +; XPENDING {a}stream g; EXEC";
  const std::string before = run(read);
  MakeAllCold();
  ASSERT_GT(StoreOf("a").cold_live_bytes(), 10 * StoreOf("a").hot_live_bytes());
  cluster.PrimaryOf("b").Crash();
  cluster.FailOver("a");
  EXPECT_EQ(run(read), before);
}

TEST_F(Collections, AHotOneIsServedDuringADecodeAndAColdOneWaits) {
  Fill("ZADD", "{a}cold");
  MakeAllCold();
  SetHotFraction("1");
  Fill("RPUSH", "{a}hot");
  ASSERT_GT(StoreOf("a").cold_live_bytes(), 0);
  cluster.HoldDecodes();
  cluster.FailOver("a");
  EXPECT_EQ(run("LTRIM {a}hot 200 -1; RPUSH {a}hot last; LINDEX {a}hot 0"), "$4 e200");
  EXPECT_EQ(run("ZCARD {a}cold"), ":300");
  RedisUser waiting(cluster);
  waiting.Send("ZRANK {a}cold e150");
  cluster.RunFor(300ms);
  EXPECT_FALSE(waiting.is_answered());
  cluster.Heal();
  EXPECT_EQ(waiting.Await(), ":150");
  cluster.RunUntilHealthy();
  EXPECT_EQ(run("LLEN {a}hot"), ":101");
}

TEST_F(Collections, OneThatIsEmptiedDuringADecodeStaysGone) {
  Fill("RPUSH", "a", 1);
  Fill("RPUSH", "{a}other");
  MakeAllCold();
  SetHotFraction("1");
  Fill("SADD", "{a}hot", 1);
  cluster.HoldDecodes();
  cluster.FailOver("a");
  EXPECT_EQ(run("SET {a}other string"), "+OK");
  EXPECT_TRUE(HasHidden(StoreOf("a"), kDroppedHead));
  EXPECT_EQ(run("SET a string; SUNIONSTORE a {a}hot; SPOP a"), "$2 e0");
  EXPECT_EQ(run("EXISTS a"), ":0");
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_EQ(run("EXISTS a"), ":0");
  EXPECT_EQ(PagesBeside("a"), 0);
}

TEST_F(Collections, ABackupReadsHotPagesAndPassesColdOnesOn) {
  SetHotFraction("1");
  Fill("HSET", "a");
  cluster.RunUntilHealthy();
  RedisUser backup(cluster, cluster.BackupOf("a"));
  EXPECT_EQ(backup("READONLY; HGET a e7"), "$2 e7");
  SetHotFraction("0");
  EXPECT_THAT(backup("HGETALL a"), StartsWith("-MOVED"));
}

TEST_F(Collections, PagesFollowTheirHeadHoweverItGoes) {
  for (const char* removal :
       {"DEL a", "PEXPIRE a 1", "SET a v; DEL a", "FLUSHDB", "RENAME a b; DEL b",
        "SET b v; RENAME b a; DEL a", "MOVE a 3; FLUSHALL"}) {
    Fill("SADD", "a");
    cluster.RunUntilHealthy();
    ASSERT_GT(PagesBeside("a"), 20);
    EXPECT_THAT(run(removal), AnyOf(":1", "+OK")) << removal;
    cluster.RunUntilHealthy();
    EXPECT_EQ(StoreOf("a").size() + StoreOf("b").size(), 0) << removal;
  }
}

TEST_F(Collections, DeletingAndRenamingLogLittleAndASuccessorFreesThePages) {
  Fill("SADD", "a", 3000);
  cluster.RunUntilHealthy();
  cluster.PrimaryOf("a").set_work_stalled(true);
  const LogPosition before = PrimaryOf("a").log().end();
  EXPECT_EQ(run("RENAME a {a}other; DEL {a}other"), ":1");
  EXPECT_LT(PrimaryOf("a").log().end() - before, 1000);
  EXPECT_GT(PagesBeside("a"), 200);
  cluster.FailOver("a");
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_EQ(StoreOf("a").size(), 0);
}

TEST_F(Collections, AChangeToHotPagesLogsLessThanThoseHold) {
  Scenario real({.groups = 1, .block_bytes = 32 * kKiB, .settings = {.hot_fraction = 1}});
  RedisUser user(real);
  for (int i = 0; i < 2000; ++i) user(absl::StrCat("ZADD a ", i * 7919 % 2000, " member", i));
  const ReplicatedLog& log = real.PrimaryOf("a").FindPrimary(real.PartitionOf("a"))->log();
  const LogPosition before = log.end();
  for (int i = 0; i < 500; ++i) user(absl::StrCat("ZINCRBY a 777 member", i));
  EXPECT_LT((log.end() - before) / 500, Paging::kPageBytes / 4);
}

TEST_F(Collections, ACopySharesNothingWithItsSource) {
  Fill("RPUSH", "a");
  EXPECT_EQ(run("COPY a {a}near; COPY a b; COPY a a DB 2; LTRIM a 0 0; DEL a"), ":1");
  cluster.RunUntilHealthy();
  EXPECT_EQ(run("MULTI; LINDEX {a}near 299; LINDEX b 298; SELECT 2; LINDEX a 297; EXEC"),
            "*4 $4 e299 $4 e298 +OK $4 e297");
}

TEST_F(Collections, APinKeepsEveryPageHotAlsoThoseThatComeLater) {
  Fill("RPUSH", "a");
  SetHotFraction("0");
  ASSERT_TRUE(cluster.Call(PinOf("a")).pin().found());
  EXPECT_EQ(run("RPUSH a " + std::string(200, 'v') + " more"), ":302");
  cluster.RunUntilHealthy();
  EXPECT_EQ(StoreOf("a").cold_live_bytes(), 0);
  ASSERT_TRUE(cluster.Call(PinOf("a", /*unpin=*/true)).pin().found());
  cluster.RunUntilHealthy();
  EXPECT_EQ(StoreOf("a").pinned_bytes(), 0);
  EXPECT_GT(StoreOf("a").cold_live_bytes(), 0);
}

TEST_F(Collections, AWatchSeesAChangeThatLeavesTheHeadAsItWas) {
  Fill("HSET", "a");
  EXPECT_EQ(run("WATCH a"), "+OK");
  EXPECT_EQ(RedisUser(cluster)("HSET a e7 f7"), ":0");
  EXPECT_EQ(run("MULTI; HLEN a; EXEC"), "*-1");
}

TEST_F(Collections, AMoveTakesHeadsAndPagesAlong) {
  Fill("ZADD", "a");
  SimServer& heir = cluster.Join();
  cluster.RunUntilHealthy();
  ASSERT_EQ(cluster.MoveRole(cluster.PartitionOf("a"), heir), absl::OkStatus());
  int score = kElements;
  for (; &cluster.PrimaryOf("a") != &heir; ++score)
    run(absl::StrCat("ZADD a ", score, " e", score));
  cluster.RunUntilHealthy();
  EXPECT_EQ(run("ZCOUNT a -inf +inf"), absl::StrCat(":", score));
}

TEST_F(Collections, AfterAnAcceptedLossEachIsWholeOrGone) {
  Fill("SADD", "{a}cold");
  MakeAllCold();
  SetHotFraction("1");
  Fill("SADD", "{a}hot");
  cluster.RunUntilHealthy();
  for (SimServer* server :
       {&cluster.PrimaryOf("a"), &cluster.PrimaryOf("b"), &cluster.BackupOf("a")}) {
    server->Crash();
  }
  cluster.RunUntilState(v1::ClusterStatus::UNAVAILABLE);
  cluster.Heal();
  cluster.RunFor(2s);
  cluster.AcceptLoss();
  cluster.RunUntilHealthy();
  EXPECT_EQ(run("EXISTS {a}cold"), ":0");
  EXPECT_THAT(run("SMEMBERS {a}hot"), StartsWith("*300 "));
  EXPECT_EQ(run("DEL {a}hot"), ":1");
  cluster.RunUntilHealthy();
  EXPECT_EQ(PagesBeside("a"), 0);
}

TEST_F(Collections, GrpcRefusesToReadOneAsAString) {
  Fill("SADD", "a");
  EXPECT_THAT(cluster.Call(GetOf("a")), FailsWith(v1::Error::WRONG_TYPE));
  EXPECT_THAT(cluster.Call(IncrementOf("a")), FailsWith(v1::Error::WRONG_TYPE));
  EXPECT_TRUE(cluster.Call(ExpireOf("a", 100s)).expire().found());
  EXPECT_EQ(run("SCARD a"), ":300");
}

TEST_F(Collections, ATransactionAcrossPartitionsFetchesTheLeavesOfAQueueInFewRounds) {
  Scenario real({.groups = 1, .block_bytes = 32 * kKiB});
  RedisUser user(real);
  std::string pops = "MULTI; INCR b";
  for (int i = 0; i < 1000; ++i) {
    user("RPUSH a " + std::string(900, 'e'));
    pops += "; LPOP a";
  }
  const Duration before = real.world().now();
  EXPECT_THAT(user(pops + "; EXEC"), StartsWith("*1001 :1 $900 "));
  EXPECT_LT(real.world().now() - before, 100 * real.options().latency);
}

class CollectionsInAFullCluster : public Collections {
 protected:
  CollectionsInAFullCluster()
      : Collections({.groups = 1, .block_bytes = 4 * kKiB, .max_bytes = 2 * kMiB}) {}
};

TEST_F(CollectionsInAFullCluster, ConsumersDrainAStreamButPileUpNoPendingEntries) {
  for (int i = 1; i <= 3000; ++i) run(absl::StrCat("XADD a ", i, " f v"));
  run("XGROUP CREATE a g 0");
  for (int i = 0; run(absl::StrCat("SET {a}", i, " ", std::string(100, 'v'))) == "+OK";) ++i;
  const std::string read = "XREADGROUP GROUP g c COUNT 1000 STREAMS a >";
  EXPECT_THAT(run(read), StartsWith("*1 *2 $1 a *1000 "));
  EXPECT_THAT(run(read), StartsWith("-OOM"));
  std::string acknowledge = "XACK a g";
  for (int i = 1; i <= 1000; ++i) absl::StrAppend(&acknowledge, " ", i);
  EXPECT_EQ(run(acknowledge), ":1000");
  EXPECT_THAT(run(read), StartsWith("*1 *2 $1 a *1000 "));
}

class CollectionsOnDisk : public Collections {
 protected:
  CollectionsOnDisk() : Collections({.groups = 1, .wal = WalMode::kSync}) {}
};

TEST_F(CollectionsOnDisk, APowerCutKeepsThemAndTheNoteOfOneThatHasGone) {
  Fill("SADD", "{a}gone");
  run("SELECT 5");
  Fill("ZADD", "a");
  for (int i = 0; i < 100; ++i) run(absl::StrCat("ZINCRBY a 1000 e", i));
  cluster.PrimaryOf("a").set_work_stalled(true);
  EXPECT_EQ(run("SELECT 0; DEL {a}gone"), ":1");
  cluster.CutPower();
  cluster.Heal();
  cluster.RunUntilHealthy();
  RedisUser later(cluster);
  EXPECT_EQ(later("DBSIZE"), ":0");
  EXPECT_EQ(later("SELECT 5; ZRANK a e0"), ":200");
  EXPECT_EQ(later("DEL a"), ":1");
  cluster.RunUntilHealthy();
  EXPECT_EQ(StoreOf("a").size(), 0);
}

class CollectionsInACache : public Collections {
 protected:
  CollectionsInACache()
      : Collections({.block_bytes = 512,
                     .settings = {.failure_timeout = 300ms, .eviction = Eviction::kAllKeysLru},
                     .max_bytes = 400 * kKiB}) {}
};

TEST_F(CollectionsInACache, TheUnusedAreEvictedWhole) {
  constexpr int kKeys = 400;
  Fill("RPUSH", "busy");
  for (int i = 0; i < kKeys; ++i) {
    Fill("RPUSH", absl::StrCat("list", i));
    ASSERT_EQ(run("LINDEX busy 0"), "$2 e0");
    cluster.RunFor(20ms);
  }
  cluster.RunUntilHealthy();
  EXPECT_THAT(run("LRANGE busy 0 -1"), StartsWith("*300 "));
  int kept = 0;
  for (int i = 0; i < kKeys; ++i) {
    const std::string elements = run(absl::StrCat("LRANGE list", i, " 0 -1"));
    EXPECT_THAT(elements, AnyOf("*0", StartsWith("*300 ")));
    kept += elements == "*0" ? 0 : 1;
  }
  EXPECT_THAT(kept, testing::AllOf(testing::Gt(30), testing::Lt(kKeys / 2)));
  EXPECT_EQ(run(absl::StrCat("EXISTS list0 list", kKeys - 1)), ":1");
}

}  // namespace
}  // namespace thermos
