// Transactions across partitions, when nothing fails. With one group of three, the keys a, b and c
// have three different primaries.
#include <deque>
#include <string>
#include <vector>

#include "tests/sim/scenarios/redis_user.h"

namespace thermos {
namespace {

using testing::HasSubstr;

class Transactions : public testing::Test {
 protected:
  Scenario cluster{{.groups = 1, .loops = 2}};
  RedisUser user{cluster};
};

TEST_F(Transactions, SeeTheWholeDatabaseWithTheirOwnWrites) {
  ASSERT_EQ(user("MSET a 1 b 2"), "+OK");
  EXPECT_EQ(user("MULTI; RENAME a c; DBSIZE; KEYS [ac]; FLUSHDB; SET b 3; KEYS *; EXEC"),
            "*6 +OK :2 *1 $1 c +OK +OK *1 $1 b");
  EXPECT_EQ(user("MGET a b c"), "*3 $-1 $1 3 $-1");
}

TEST_F(Transactions, AWatchSeesAChangeThatBypassesTheMaster) {
  ASSERT_EQ(user("WATCH a b"), "+OK");
  cluster.Put("b", "1");
  EXPECT_EQ(user("MULTI; SET c 1; EXEC"), "*-1");
  EXPECT_EQ(user("WATCH a b; MULTI; INCR c; EXEC"), "*1 :1");
}

// After a pause, a renewal may follow close behind a request.
TEST(SlowStep, DoesNotOvertakeItsOwnMessagesToAnotherLoop) {
  Scenario cluster({.data_shards = 1,
                    .parity_shards = 0,
                    .groups = 8,
                    .loops = 3,
                    .settings = {.failure_timeout = 2s}});
  RedisUser user(cluster, cluster.PrimaryOf("a"));
  user.ActAsMaster();
  for (int moment = 0; moment < 300; ++moment) {
    user.Send("EXISTS a b c d e f g h");
    cluster.RunFor(moment * 2us);
    cluster.PrimaryOf("a").Pause();
    cluster.RunFor(60ms);
    cluster.PrimaryOf("a").Resume();
    ASSERT_EQ(user.Await(), ":0");
  }
  EXPECT_EQ(cluster.PrimaryOf("a").resources().activity.spanning.Read()[Spanning::kReruns], 0);
}

TEST_F(Transactions, AWatchEndsWithItsKeysPrimary) {
  ASSERT_EQ(user("WATCH a b"), "+OK");
  cluster.FailOver("b");
  EXPECT_EQ(user("MULTI; SET c 1; EXEC"), "*-1");
}

TEST_F(Transactions, OneThatPassesALimitChangesNothing) {
  ASSERT_EQ(user("SETRANGE a 999999 x"), ":1000000");
  std::string copies = "MULTI; SET b 1";
  for (int i = 0; i < 90; ++i) absl::StrAppend(&copies, "; COPY a copy", i);
  EXPECT_THAT(user(copies + "; EXEC"), HasSubstr("nothing of it was applied"));
  EXPECT_EQ(user("DBSIZE"), ":1");
}

TEST_F(Transactions, AFlushSparesAKeyThatIsWrittenOnceItHasBeenSeen) {
  cluster.Load(3000);
  cluster.Put("a", "1");
  user.Send("FLUSHALL");
  while (cluster.Get("a")) {
  }
  for (const char* key : {"a", "b", "c"}) cluster.Put(key, "2");
  ASSERT_EQ(user.Await(), "+OK");
  cluster.RunUntilHealthy();
  EXPECT_EQ(user("MULTI; DBSIZE; MGET a b c; EXEC"), "*2 :3 *3 $1 2 $1 2 $1 2");
}

// Each home locks its own key first, and plain writes keep coming.
TEST_F(Transactions, ThatFightOverKeysAllGetThrough) {
  constexpr int kRounds = 20;
  const std::string keys = "abcab";
  std::deque<RedisUser> users;
  std::vector<std::string> requests;
  for (size_t i = 0; i < 12; ++i) {
    const std::string first = keys.substr(i % 3, 1);
    users.emplace_back(cluster, cluster.PrimaryOf(first)).ActAsMaster();
    requests.push_back(i < 3 ? "INCR " + first
                             : absl::StrCat("MULTI; INCR ", first, "; INCR ",
                                            keys.substr(i % 3 + 1, 1), "; INCR ",
                                            keys.substr(i % 3 + 2, 1), "; EXEC"));
  }
  for (size_t i = 0; i < users.size(); ++i) users[i].Send(requests[i]);
  std::vector<int> done(users.size());
  cluster.RunUntil("each has had its share", [&] {
    for (size_t i = 0; i < users.size(); ++i) {
      if (!users[i].is_answered()) continue;
      EXPECT_NE(users[i].Await().front(), '-') << users[i].Await();
      ++done[i];
      users[i].Send(requests[i]);
    }
    return std::ranges::min(done) >= kRounds;
  });
  EXPECT_LT(*std::max_element(done.begin() + 3, done.end()), 2 * kRounds);
}

TEST(Patches, AChangeToPartOfAHotValueLogsThatPartAndOutlastsAFailover) {
  Scenario cluster({.groups = 1, .block_bytes = 32 * kKiB, .settings = {.hot_fraction = 1}});
  RedisUser user(cluster);
  cluster.Put("a", std::string(8000, 'v'));
  const ReplicatedLog& log = cluster.PrimaryOf("a").FindPrimary(cluster.PartitionOf("a"))->log();
  const LogPosition before = log.end();
  ASSERT_EQ(user("APPEND a end; SETRANGE a 10 middle; EXPIRE a 100"), ":1");
  EXPECT_LT(log.end() - before, 200);
  cluster.FailOver("a");
  EXPECT_EQ(cluster.Get("a"), std::string(10, 'v') + "middle" + std::string(7984, 'v') + "end");
  EXPECT_EQ(user("PERSIST a"), ":1");
}

// A checkpoint may have a later value than the log after it begins with. Each value here grows at
// its end and then shrinks at its start, so a patch that is applied twice leaves other bytes.
TEST(Patches, ThatACheckpointHasSeenAreNotAppliedAgainByARestore) {
  Scenario cluster({.groups = 1, .settings = {.hot_fraction = 1}, .wal = WalMode::kSync});
  Data data;
  for (int i = 0; i < 300; ++i) {
    const std::string key = absl::StrCat("{a}", i);
    cluster.Put(key, data[key] = std::string(100, '.'));
  }
  for (int round = 0; round < 8; ++round) {
    for (auto& [key, value] : data) {
      cluster.Put(key, value += absl::StrCat("round", round));
      cluster.Put(key, value.erase(0, 6));
    }
  }
  cluster.CutPower();
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_EQ(cluster.Read(data), data);
}

// The first write of a pipeline is slow to reach its server, and the second is not.
TEST(PipelineOrder, HoldsForTheClientsOfAllMasters) {
  for (size_t writer_at = 0; writer_at < 3; ++writer_at) {
    Scenario cluster({.masters = 3, .groups = 1, .loops = 2, .settings = {.failure_timeout = 2s}});
    cluster.RunFor(1s);
    const std::vector<SimMaster*> masters = cluster.masters();
    RedisUser writer(cluster, *masters[writer_at]);
    RedisUser reader(cluster, *masters[(writer_at + 1) % 3]);
    ASSERT_EQ(writer("GET a; GET b"), "$-1");
    cluster.network().Cut(*masters[writer_at], cluster.PrimaryOf("a"));
    writer.Send("SET a 1; SET b 1");
    while (reader("GET b") == "$-1") {
    }
    reader.Send("GET a");
    cluster.RunFor(20ms);
    cluster.Heal();
    EXPECT_EQ(reader.Await(), "$1 1") << writer_at;
  }
}

}  // namespace
}  // namespace thermos
