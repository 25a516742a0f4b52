// Redis commands that touch many keys in one step, which no gRPC operation does.
#include <algorithm>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "cacheserver/replication/roles.h"
#include "cacheserver/resp/node_backend.h"
#include "tests/sim/scenarios/scenario.h"
#include "tests/unit/common/resp/test_client.h"

namespace thermos {
namespace {

// A client of the primary of the hash tag {a}, past the network.
class RedisCommands : public testing::Test {
 protected:
  std::string AwaitReply(std::string replies) {
    cluster.RunUntil("the reply", [&] { return !(replies += client.Replies()).empty(); });
    return replies;
  }

  Locked<Primary> LockPrimary() { return node.roles()->LockPrimary(cluster.PartitionOf("a")); }

  Scenario cluster{{.groups = 1, .block_bytes = 4 * kKiB}};
  SimServer& server = cluster.PrimaryOf("a");
  Node& node = server.node();
  const Clock& clock = node.roles()->resources().clock;
  std::unique_ptr<resp::Backend> backend =
      resp::NewNodeBackend({node.self(), [this] { return node.map(); },
                            [this](std::shared_ptr<Job> job) { node.Submit(std::move(job)); }},
                           clock);
  resp::Port port{{.kind = resp::PortKind::kClusterNode}, clock};
  resp::TestClient client{*backend, port};
};

TEST_F(RedisCommands, RewritesOfALargeValueWaitForTheirTurn) {
  cluster.Put("{a}large", std::string(300 * kKiB, 'v'));
  cluster.Put("{a}small", "v");
  for (const auto& [request, reply] :
       std::vector<std::pair<std::string, std::string>>{{"EXPIRE {a}large 999", ":1"},
                                                        {"PERSIST {a}large", ":1"},
                                                        {"RENAME {a}large {a}larger", "+OK"}}) {
    std::optional<CopyLoan> others(std::in_place, node.roles()->resources().rewrites);
    others->Take(SIZE_MAX / 2);
    EXPECT_EQ(AwaitReply(client("EXPIRE {a}small 999")), ":1");
    EXPECT_EQ(client(request), "");
    cluster.RunFor(1s);
    EXPECT_EQ(client.Replies(), "") << request;
    others.reset();
    EXPECT_EQ(AwaitReply(""), reply);
  }
}

TEST_F(RedisCommands, ATransactionThatRewritesALargeValueWaitsToo) {
  cluster.Put("{a}large", std::string(300 * kKiB, 'v'));
  CopyLoan others(node.roles()->resources().rewrites);
  others.Take(SIZE_MAX / 2);
  for (const char* request : {"MULTI", "INCR {a}n", "EXPIRE {a}large 999", "EXEC"}) client(request);
  cluster.RunFor(1s);
  EXPECT_EQ(cluster.Get("{a}n"), std::nullopt);
  others.GiveBack(SIZE_MAX / 2);
  AwaitReply("");
  EXPECT_EQ(cluster.Get("{a}n"), "1");
}

TEST_F(RedisCommands, AValueTooLargeForTheHotSetIsNotWarmedOverAndOver) {
  for (int i = 0; i < 500; ++i) cluster.Put(absl::StrCat("{a}small", i), std::string(20, 'v'));
  cluster.Put("{a}large", std::string(40 * kKiB, 'v'));
  cluster.RunUntilHealthy();
  const LogPosition before = LockPrimary()->log().end();
  for (int reads = 0; reads < 100; ++reads) {
    ASSERT_EQ(AwaitReply(client("EXISTS {a}large")), ":1");
    cluster.RunFor(30ms);
  }
  EXPECT_EQ(LockPrimary()->log().end(), before);
}

TEST_F(RedisCommands, OneReadOfManyColdKeysWarmsOnlyAFew) {
  constexpr size_t kValueBytes = 40 * kKiB;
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
    const LogPosition before = LockPrimary()->log().end();
    const std::string at_once = client(request);
    most_logged = std::max<size_t>(most_logged, LockPrimary()->log().end() - before);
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
  ASSERT_EQ(LockPrimary()->partition().store().size(), 1);

  const std::string at_once = client("FLUSHDB");
  EXPECT_EQ(LockPrimary()->partition().store().size(), 0);
  cluster.Heal();
  EXPECT_EQ(AwaitReply(at_once), "+OK");
  cluster.RunUntilHealthy();
}

}  // namespace
}  // namespace thermos
