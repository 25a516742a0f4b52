// What only Redis clients do: touching many keys in one step, and sending a command again unasked.
#include <algorithm>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "cacheserver/redis/node_backend.h"
#include "cacheserver/roles/roles.h"
#include "tests/sim/scenarios/scenario.h"
#include "tests/unit/common/redis/test_client.h"

namespace thermos {
namespace {

// A client of the primary of the hash tag {a}, past the network.
class RedisCommands : public testing::Test {
 protected:
  explicit RedisCommands(const SimOptions& options = {.groups = 1, .block_bytes = 4 * kKiB})
      : cluster(options) {
    port.map = [this] { return std::make_shared<ClusterMap>(cluster.map()); };
  }

  std::string AwaitReply(std::string replies) {
    cluster.RunUntil("the reply", [&] { return !(replies += client.Replies()).empty(); });
    return replies;
  }

  Primary* FindPrimary() { return server.FindPrimary(cluster.PartitionOf("a")); }
  static std::unique_ptr<redis::Backend> BackendOf(SimServer& server) {
    return redis::NewNodeBackend(server.node().loop(0), server.loop(),
                                 server.client_port().memory(), redis::DialNobody());
  }

  Scenario cluster;
  SimServer& server = cluster.PrimaryOf("a");
  Node& node = server.node();
  std::unique_ptr<redis::Backend> backend = BackendOf(server);
  redis::Port port{{.kind = redis::PortKind::kClusterNode}, server, server.client_port().memory()};
  redis::TestClient client{*backend, port, [this] { node.loop(0).EndTurn(); }};
};

TEST_F(RedisCommands, AChangeToALargeValueLogsAboutWhatItChanges) {
  ASSERT_TRUE(cluster.Configure("hot_fraction", "1").ok());
  cluster.Put("{a}large", std::string(300 * kKiB, 'v'));
  cluster.RunUntilHealthy();
  for (const char* request :
       {"EXPIRE {a}large 999", "PERSIST {a}large", "APPEND {a}large more", "SETBIT {a}large 9999 1",
        "SETRANGE {a}large 70000 other", "RENAME {a}large {a}larger", "MOVE {a}larger 1"}) {
    const LogPosition before = FindPrimary()->log().end();
    EXPECT_NE(AwaitReply(client(request)).front(), '-') << request;
    EXPECT_THAT(FindPrimary()->log().end() - before,
                testing::AllOf(testing::Gt(0), testing::Lt(kKiB)))
        << request;
  }
}

TEST_F(RedisCommands, APipelineOfCostlyReadsRunsInSeveralRounds) {
  ASSERT_EQ(AwaitReply(client("SETBIT a 40000000 1")), ":0");
  int rounds = 0;
  redis::TestClient counting(*backend, port, [&rounds] { ++rounds; });
  EXPECT_EQ(counting("BITCOUNT a\nBITCOUNT a\nBITCOUNT a\nBITCOUNT a\nBITPOS a 1"),
            ":1 :1 :1 :1 :40000000");
  EXPECT_EQ(rounds, 5);
}

TEST_F(RedisCommands, AValueTooLargeForTheHotSetIsNotWarmedOverAndOver) {
  for (int i = 0; i < 500; ++i) cluster.Put(absl::StrCat("{a}small", i), std::string(20, 'v'));
  cluster.Put("{a}large", std::string(40 * kKiB, 'v'));
  cluster.RunUntilHealthy();
  const LogPosition before = FindPrimary()->log().end();
  for (int reads = 0; reads < 100; ++reads) {
    ASSERT_EQ(AwaitReply(client("EXISTS {a}large")), ":1");
    cluster.RunFor(30ms);
  }
  EXPECT_EQ(FindPrimary()->log().end(), before);
}

TEST_F(RedisCommands, OneReadOfManyColdKeysWarmsOnlyAFew) {
  constexpr size_t kValueBytes = 40 * kKiB;
  ASSERT_TRUE(cluster.Configure("compression", "off").ok());
  for (int i = 0; i < 2000; ++i) cluster.Put(absl::StrCat("{a}unread", i), std::string(20, 'v'));
  std::string request = "EXISTS";
  for (int i = 0; i < 20; ++i) {
    cluster.Put(absl::StrCat("{a}", i), std::string(kValueBytes, 'v'));
    absl::StrAppend(&request, " {a}", i);
  }
  ASSERT_TRUE(cluster.Configure("hot_fraction", "0").ok());
  cluster.RunUntilHealthy();
  ASSERT_TRUE(cluster.Configure("hot_fraction", "0.9").ok());
  cluster.RunUntilHealthy();

  for (int i = 0; i < 20; ++i) ASSERT_TRUE(cluster.IsCold(absl::StrCat("{a}", i))) << i;

  size_t most_logged = 0;
  for (int reads = 0; reads < 100; ++reads) {
    const LogPosition before = FindPrimary()->log().end();
    const std::string at_once = client(request);
    most_logged = std::max<size_t>(most_logged, FindPrimary()->log().end() - before);
    ASSERT_EQ(AwaitReply(at_once), ":20");
  }
  EXPECT_LT(most_logged, 2 * kValueBytes);
  for (int i = 0; i < 20; ++i) EXPECT_FALSE(cluster.IsCold(absl::StrCat("{a}", i))) << i;
}

// Or a successor whose clock is behind would have the key again.
TEST_F(RedisCommands, AFlushAlsoRemovesKeysThatHaveJustExpired) {
  cluster.Put("a", "v", 20ms);
  server.Pause();  // So that it does not remove the key by itself.
  cluster.RunFor(40ms);
  ASSERT_EQ(FindPrimary()->partition().store().size(), 1);

  const std::string at_once = client("FLUSHDB");
  EXPECT_EQ(FindPrimary()->partition().store().size(), 0);
  cluster.Heal();
  EXPECT_EQ(AwaitReply(at_once), "+OK");
  cluster.RunUntilHealthy();
}

using testing::HasSubstr;
using testing::StartsWith;

// The master leaves a frozen backup its role for five seconds.
class SilentBackup : public RedisCommands {
 protected:
  SilentBackup() : RedisCommands({.groups = 1, .settings = {.failure_timeout = 5s}}) {
    cluster.BackupOf("a").Pause();
  }
};

TEST_F(SilentBackup, AWriteThatWasAppliedIsUncertainWithinASecond) {
  ASSERT_EQ(client("INCR a"), "");
  cluster.RunFor(800ms);
  EXPECT_THAT(client.Replies(), StartsWith("-UNCERTAIN"));
}

TEST_F(SilentBackup, ALaterWriteWaitsUnappliedAndThenHappensOnce) {
  cluster.RunFor(250ms);
  const LogPosition before = FindPrimary()->log().end();
  ASSERT_EQ(client("INCR a"), "");
  cluster.RunFor(4s);
  EXPECT_EQ(FindPrimary()->log().end(), before);
  EXPECT_EQ(AwaitReply(""), ":1");
}

TEST_F(SilentBackup, AWriteWhoseClientHasGoneIsDropped) {
  cluster.RunFor(250ms);
  client("INCR a");
  cluster.RunFor(1s);
  client.HangUp();
  EXPECT_THAT(AwaitReply(""), HasSubstr("the client hung up"));
  EXPECT_EQ(cluster.Get("a"), std::nullopt);
}

TEST_F(SilentBackup, NoWriteIsAppliedJustAsItsClientGivesUp) {
  cluster.RunFor(250ms);
  client("INCR a");
  cluster.RunFor(900ms);
  cluster.Heal();
  cluster.RunFor(120ms);
  client.HangUp();
  AwaitReply("");
  EXPECT_EQ(cluster.Get("a"), std::nullopt);
}

TEST_F(SilentBackup, AProxyGetsItsWriteBackAtOnce) {
  cluster.RunFor(1s);
  ASSERT_EQ(client(absl::StrCat("CLUSTER PROXY ", Raw(cluster.map().cluster_id))), "+OK");
  const std::string refusal =
      "-TRYAGAIN the key's primary is waiting for a backup to answer; try again";
  EXPECT_EQ(client("INCR a\nGET a"), refusal + " " + refusal);
}

TEST_F(SilentBackup, AServerThatStopsDoesNotWaitForIt) {
  client("INCR a");
  node.EndWaits();
  cluster.RunFor(50ms);
  EXPECT_THAT(client.Replies(), StartsWith("-UNCERTAIN"));
  EXPECT_THAT(client("INCR a"), HasSubstr("is stopping"));
}

TEST_F(RedisCommands, AWriteThatWaitsWithoutAFailureIsDroppedTooIfItsClientHasGone) {
  cluster.Put("{a}large", "v");
  std::optional<LockTable::Claim> others(std::in_place, FindPrimary()->locks(),
                                         FindPrimary()->locks().NewAge());
  others->Want(server.resources().hasher("{a}large"), LockMode::kExclusive);
  ASSERT_TRUE(others->TryTake(server.Now()));
  ASSERT_EQ(client("RENAME {a}large {a}other"), "");
  cluster.RunFor(1s);
  client.HangUp();
  others.reset();
  EXPECT_THAT(AwaitReply(""), HasSubstr("the client hung up"));
  EXPECT_EQ(cluster.Get("{a}other"), std::nullopt);
}

TEST_F(RedisCommands, NothingOvertakesAStepThatAMasterWillSendAgain) {
  const std::string cold = cluster.ColdKey(cluster.Load(2000), cluster.PartitionOf("a"));
  cluster.HoldDecodes();
  cluster.FailOver("a");
  SimServer& successor = cluster.PrimaryOf("a");
  const auto backend = BackendOf(successor);
  redis::TestClient master(*backend, port);
  const std::string introduction = absl::StrCat("CLUSTER PROXY ", Raw(cluster.map().cluster_id));
  const std::string write = "SET {" + cold + "}other 1";
  const auto ask = [&](const std::string& requests) {
    const std::string at_once = master(requests);
    cluster.RunFor(100ms);
    return absl::StrCat(at_once, "|", master.Replies());
  };
  const std::string refusal = "-TRYAGAIN the key is being recovered after a failure; try again";
  ASSERT_EQ(master(introduction), "+OK");
  EXPECT_EQ(ask("GET " + cold + "\nSET a 1\n" + write), "|" + refusal + " +OK " + refusal);
  // The master's batch may have been cut anywhere, so only the master can say where it ends.
  const std::string resume = absl::StrCat("CLUSTER RESUME ", Raw(SlotOf(cold)));
  EXPECT_EQ(ask(write), refusal + "|");
  EXPECT_EQ(ask(resume + "\n" + write), "|+OK +OK");
}

TEST_F(RedisCommands, APipelineThatHasWrittenDoesNotWaitLongForADecode) {
  const Data data = cluster.Load(2000);
  const std::string cold = cluster.ColdKey(data, cluster.PartitionOf("a"));
  cluster.HoldDecodes();
  cluster.FailOver("a");
  SimServer& successor = cluster.PrimaryOf("a");
  const auto backend = BackendOf(successor);
  redis::TestClient other(*backend, port, [&] { successor.node().loop(0).EndTurn(); });
  ASSERT_EQ(other("SET a 1\nINCR a\nGET " + cold), "");
  cluster.RunFor(800ms);
  EXPECT_THAT(other.Replies(), StartsWith("+OK :2 -TRYAGAIN the key is being recovered"));
}

}  // namespace
}  // namespace thermos
