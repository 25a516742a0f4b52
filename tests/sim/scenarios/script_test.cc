// Lua scripts that use keys which they have not named.
#include <gmock/gmock.h>

#include "absl/strings/str_cat.h"
#include "tests/sim/scenarios/redis_user.h"
#include "tests/sim/scenarios/scenario.h"

namespace thermos {
namespace {

using testing::HasSubstr;

// The keys a, b and c have different primaries.
class Scripts : public testing::Test {
 protected:
  uint64_t StepsAcrossPartitions() {
    return cluster.PrimaryOf("a").resources().activity.spanning.Read()[Spanning::kSteps];
  }

  Scenario cluster{{.groups = 1}};
  RedisUser run{cluster};
};

TEST_F(Scripts, OneRunsAcrossPartitionsOnlyIfItLeavesItsOwn) {
  EXPECT_EQ(run.Eval("redis.call('incr', KEYS[1]) return redis.call('incr', '{a}other')", {"a"}),
            ":1");
  EXPECT_EQ(StepsAcrossPartitions(), 0);
  EXPECT_EQ(run.Eval("redis.call('incr', KEYS[1]) return redis.call('incr', 'b')", {"a"}), ":1");
  EXPECT_EQ(StepsAcrossPartitions(), 1);
  EXPECT_EQ(run("MGET a b"), "*2 $1 2 $1 1");
}

TEST_F(Scripts, OneFollowsAChainOfKeysAndIsNotMisledByThoseThatItLacks) {
  for (int i = 0; i < 30; ++i) cluster.Put(absl::StrCat("link", i), absl::StrCat("link", i + 1));
  cluster.Put("link30", "end");
  EXPECT_EQ(run.Eval(R"(local key, hops = 'link0', 0
                        while key ~= 'end' do key, hops = redis.call('get', key) or key, hops + 1 end
                        return hops)"),
            ":31");
}

TEST_F(Scripts, ManyKeysThatItFindsAreFetchedInFewRounds) {
  const Data data = cluster.Load(2000);
  const Duration before = cluster.world().now();
  EXPECT_EQ(
      run.Eval(
          "for _, key in ipairs(redis.call('keys', '*')) do redis.call('del', key) end return 1"),
      ":1");
  EXPECT_LT(cluster.world().now() - before, 100 * cluster.options().latency);
  EXPECT_EQ(run("DBSIZE"), ":0");
}

TEST_F(Scripts, OneDoesNotGoPastAnIntentOnAKeyThatItHasNotNamed) {
  LoseStepMessages(cluster, StepMessage::FINISH);
  ASSERT_EQ(run("MSET b new {a}other new"), "+OK");
  ASSERT_EQ(IntentsAt(cluster, "a"), 1);
  RedisUser direct(cluster, cluster.PrimaryOf("a"));
  direct.Send(std::vector<Words>{{"EVAL", "return redis.call('get', '{a}other')", "1", "a"}});
  cluster.RunFor(100ms);
  EXPECT_FALSE(direct.is_answered());
  cluster.Heal();
  EXPECT_EQ(direct.Await(), "$3 new");
}

TEST_F(Scripts, OneWaitsForAColdKeyThatItHasNotNamedDuringADecode) {
  const Data data = cluster.Load(600);
  const std::string cold = cluster.ColdKey(data, cluster.PartitionOf("a"));
  cluster.Put("a", "hot");
  cluster.HoldDecodes();
  cluster.FailOver("a");
  run.Send(std::vector<Words>{{"EVAL", "return redis.call('exists', ARGV[1])", "1", "a", cold}});
  cluster.RunFor(300ms);
  EXPECT_FALSE(run.is_answered());
  cluster.Heal();
  EXPECT_EQ(run.Await(), ":1");
}

TEST_F(Scripts, APipelineKeepsItsOrderAroundOneThatLeavesItsPartition) {
  const Words script = {"EVAL", "redis.call('append', 'b', 's') redis.call('append', 'a', 's')",
                        "1", "a"};
  RedisUser direct(cluster, cluster.PrimaryOf("a"));
  EXPECT_EQ(
      direct.Send({{"SET", "a", "1"}, script, {"APPEND", "a", "2"}, script, {"GET", "a"}}).Await(),
      "$4 1s2s");
  EXPECT_EQ(
      run.Send({{"SET", "b", "1"}, script, {"APPEND", "b", "2"}, script, {"GET", "b"}}).Await(),
      "$4 1s2s");
}

TEST_F(Scripts, AMasterGivesTheTextToASuccessor) {
  const std::string sha =
      run.Send(std::vector<Words>{{"SCRIPT", "LOAD", "return redis.call('incr', KEYS[1])"}})
          .Await()
          .substr(4);
  EXPECT_EQ(run("EVALSHA " + sha + " 1 a"), ":1");
  cluster.FailOver("a");
  EXPECT_EQ(run("EVALSHA " + sha + " 1 a"), ":2");
  EXPECT_THAT(run("SCRIPT FLUSH; EVALSHA " + sha + " 1 a"), HasSubstr("NOSCRIPT"));
}

TEST_F(Scripts, OneThatPassesItsMemoryChangesNothing) {
  EXPECT_THAT(
      run.Eval("redis.call('mset', 'a', 1, 'b', 1) local s = 'x' while true do s = s .. s end"),
      HasSubstr("took more memory than a script may"));
  EXPECT_EQ(run("DBSIZE"), ":0");
}

}  // namespace
}  // namespace thermos
