// What the comparison with a real Redis cannot show: time, declared access, failures and limits.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <string>

#include "common/resp/limits.h"
#include "common/resp/reply_reader.h"
#include "tests/unit/cacheserver/commands/fake_node.h"

namespace thermos::redis {
namespace {

using testing::AllOf;
using testing::EndsWith;
using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;

class Commands : public testing::Test {
 protected:
  Commands() {
    port.map = [this] { return node.current; };
  }

  Access AccessOf(std::string_view request) {
    run(request);
    // The other flags only say how much memory it needs.
    using enum Access;
    const Access asked = kRead | kWrite | kGrow | kErase | kScan | kAwaitBackups;
    return static_cast<Access>(Raw(node.last_step.access) & Raw(asked));
  }

  void FailOver() {
    Epoch& epoch = node.current->groups[0].primaries[0].epoch;
    epoch = Next(epoch);
  }

  FakeNode node;
  std::unique_ptr<Backend> backend = node.NewBackend();
  Port port{{.kind = PortKind::kClusterNode}, node.clock, node.memory};
  TestClient run{*backend, port};
  TestClient other{*backend, port};
};

TEST_F(Commands, Strings) {
  EXPECT_EQ(run("SET b 1 XX"), "$-1");
  EXPECT_EQ(run("SET b 1 NX GET"), "$-1");
  EXPECT_EQ(run("SET b 2 NX GET"), "$1 1");
  EXPECT_EQ(run("APPEND b 0"), ":2");
  EXPECT_EQ(run("DECRBY b 15"), ":-5");
  EXPECT_EQ(run("INCRBYFLOAT b 5.25"), "$4 0.25");
  EXPECT_EQ(run("SETRANGE b 2 75"), ":4");
  EXPECT_EQ(run("GETRANGE b -3 100"), "$3 .75");
  EXPECT_EQ(run("MSETNX {b}1 x b y"), ":0");
  EXPECT_EQ(run("RENAME b {b}1"), "+OK");
  EXPECT_EQ(run("MGET b {b}1"), "*2 $-1 $4 0.75");
  EXPECT_EQ(run("SET b 1 EX 1 PX 1"), "-ERR syntax error");
}

TEST_F(Commands, AKeyLivesThroughTheMillisecondOfItsExpiry) {
  EXPECT_EQ(run("SET b 1 PX 1500\nINCR b\nTTL b\nPEXPIRETIME b"), "+OK :2 :2 :1001500");
  node.clock.wall += 1500;
  EXPECT_EQ(run("PTTL b"), ":0");
  ++node.clock.wall;
  EXPECT_EQ(run("PTTL b"), ":-2");
}

TEST_F(Commands, DeclareNoMoreThanTheyNeed) {
  using enum Access;
  EXPECT_EQ(AccessOf("SET b 1"), kWrite | kGrow);
  EXPECT_EQ(AccessOf("SET b 1 EX 10"), kWrite | kGrow);
  EXPECT_EQ(AccessOf("MSET b 1 {b} 2"), kWrite | kGrow);
  EXPECT_EQ(AccessOf("SET b 1 KEEPTTL"), kRead | kWrite | kGrow);
  EXPECT_EQ(AccessOf("GETEX b"), kRead);
  EXPECT_EQ(AccessOf("EXPIRE b 10"), kRead | kWrite);
  EXPECT_EQ(AccessOf("EXPIRE b 0"), kRead | kWrite | kErase);
  EXPECT_EQ(AccessOf("MULTI\nSET b 1\nDEL b\nEXEC"), kRead | kWrite | kGrow | kErase);
  EXPECT_EQ(AccessOf("WAIT 1 0"), kAwaitBackups);
}

TEST_F(Commands, APipelineIsOneJob) {
  EXPECT_EQ(run("SET b 1\nPING\nGET a\nMULTI\nINCR c\nEXEC\nNOPE\nGET b"),
            "+OK +PONG -MOVED 15495 ::2:7411 +OK +QUEUED *1 :1 "
            "-ERR unknown command 'NOPE', with args beginning with:  $1 1");
  EXPECT_EQ(node.jobs, 1);
}

TEST_F(Commands, EachReplyHasTheProtocolOfItsRequest) {
  EXPECT_THAT(run("GET b\nHELLO 3\nGET b"), AllOf(StartsWith("$-1 %7 "), EndsWith(" _")));
  EXPECT_EQ(run("RESET\nGET b"), "+RESET $-1");
}

TEST_F(Commands, AFailureReplacesTheReplyOfAStepThatRan) {
  node.finish = [](Job& job) {
    FakeNode::Fail(job, job.round()[0],
                   {.kind = Failure::Kind::kOutcomeUnknown, .message = "lost"});
    FakeNode::Fail(job, job.round()[2], {.kind = Failure::Kind::kTryAgain, .message = "later"});
    job.Finish();
  };
  EXPECT_EQ(run("SET b 1\nSET c 2\nGET b"), "-UNCERTAIN lost +OK -TRYAGAIN later");
}

TEST_F(Commands, LargeRepliesLeaveBeforeMoreIsRun) {
  run("SETRANGE b 599999 x");
  for (int i = 0; i < 20; ++i) run.Feed("GET b\nINCR c\nPING\n");
  const std::string replies = run.Drain();
  EXPECT_LT(run.largest_round(), kRoundReplyBytes + 600'100);
  ReplyReader reader(replies);
  for (int i = 1; i <= 20; ++i) {
    ASSERT_EQ(reader.Next().text.size(), 600'000);
    ASSERT_EQ(reader.Next().number, i);
    ASSERT_EQ(reader.Next().text, "PONG");
  }
}

TEST_F(Commands, SizesHaveLimits) {
  EXPECT_THAT(run("SETRANGE b 67108864 x"), StartsWith("-ERR string exceeds"));
  EXPECT_EQ(run("SETRANGE b 67108863 x"), ":67108864");
  EXPECT_THAT(run("APPEND b x"), StartsWith("-ERR string exceeds"));
  EXPECT_THAT(run("MGET b b b"), HasSubstr("limit of 160 MiB"));
  EXPECT_THAT(run("MULTI\nCOPY b {b}1\nCOPY b {b}2\nCOPY b {b}3\nEXEC"),
              EndsWith("more than the limit of 80 MiB, so nothing of it was applied"));
  EXPECT_EQ(run("EXISTS {b}1 {b}2 {b}3"), ":0");
  run.Feed("*2\r\n$3\r\nGET\r\n$65537\r\n" + std::string(kMaxKeyBytes + 1, 'k') + "\r\n");
  EXPECT_EQ(run("PING"), "-ERR a key is longer than the limit of 65536 bytes +PONG");
}

TEST_F(Commands, ATransactionHasALimit) {
  const std::string set =
      "*3\r\n$3\r\nSET\r\n$1\r\nb\r\n$52428800\r\n" + std::string(50 * kMiB, 'v') + "\r\n";
  run("MULTI");
  run.Feed(set + set);
  EXPECT_THAT(run("EXEC"), AllOf(StartsWith("+QUEUED -ERR the transaction passes the limit"),
                                 HasSubstr("-EXECABORT")));
}

TEST_F(Commands, ATransactionThatWouldHoldTheLoopIsRefusedWhole) {
  run("SETRANGE b 16777215 x\nMULTI\nSET {b}other 1");
  for (int i = 0; i < 65; ++i) run("BITCOUNT b");
  EXPECT_THAT(run("EXEC"), StartsWith("-ERR the transaction would copy or search more than"));
  EXPECT_EQ(run("EXISTS {b}other"), ":0");
}

TEST_F(Commands, ACommandThatWouldHoldTheLoopIsRefused) {
  run("SETRANGE b 9999 x\nSETBIT {b}large 536870911 1");
  EXPECT_THAT(run("LCS b b"), StartsWith("-ERR Insufficient memory"));
  std::string request = "BITOP OR b";
  for (int i = 0; i < 1000; ++i) request += " {b}large";
  EXPECT_THAT(run(request), StartsWith("-ERR the command would copy or search more than"));
  EXPECT_EQ(run("STRLEN b"), ":10000");
}

TEST_F(Commands, NoBitLiesPastTheLargestValue) {
  for (const char* request : {"SETBIT b 536870912 1", "BITFIELD b SET u8 536870905 1",
                              "BITFIELD b SET i64 #144115188075855872 1"}) {
    EXPECT_THAT(run(request), StartsWith("-ERR bit offset")) << request;
  }
  EXPECT_EQ(run("EXISTS b"), ":0");
}

TEST_F(Commands, ATransactionReadsItsOwnWritesAndAnErrorUndoesNothing) {
  run("SET b old PX 500\nMULTI\nAPPEND b er\nINCR b\nRENAME b {b}2\nMGET b {b}2\nPTTL {b}2");
  EXPECT_EQ(run("EXEC\nMGET b {b}2"),
            "*5 :5 -ERR value is not an integer or out of range +OK *2 $-1 $5 older :500 "
            "*2 $-1 $5 older");
}

TEST_F(Commands, TransactionsStayInOneSlotOfThisServer) {
  EXPECT_THAT(run("MULTI\nSET a 1\nEXEC"), StartsWith("+OK -MOVED 15495 ::2:7411 -EXECABORT"));
  EXPECT_THAT(run("MULTI\nSET b 1\nSET c 1\nEXEC"), HasSubstr("+QUEUED -CROSSSLOT"));
  EXPECT_THAT(run("WATCH b\nWATCH c"), StartsWith("+OK -CROSSSLOT"));
  EXPECT_THAT(run("MULTI\nSET c 1\nEXEC"), HasSubstr("+QUEUED -CROSSSLOT"));
  EXPECT_EQ(run("DBSIZE"), ":0");
}

TEST_F(Commands, AWatchedKeyThatChangesOrExpiresStopsTheTransaction) {
  run("WATCH b");
  other("SET b 1 PX 10");
  EXPECT_EQ(run("MULTI\nCLIENT SETNAME n\nDEL b\nEXEC\nCLIENT GETNAME"),
            "+OK +QUEUED +QUEUED *-1 $-1");
  EXPECT_EQ(run("WATCH b\nMULTI\nECHO e\nGET b\nEXEC"), "+OK +OK +QUEUED +QUEUED *2 $1 e $1 1");
  run("WATCH b");
  node.clock.wall += 11;
  EXPECT_EQ(run("MULTI\nEXEC"), "+OK *-1");
}

TEST_F(Commands, ARedirectedWatchLeavesNothingBehind) {
  EXPECT_THAT(run("WATCH a"), StartsWith("-MOVED"));
  EXPECT_EQ(run("MULTI\nINCR b\nEXEC"), "+OK +QUEUED *1 :1");
}

TEST_F(Commands, ReadOnlyLetsABackupAnswerReadsAlone) {
  EXPECT_THAT(run("READONLY\nGET a\nGETEX a"), StartsWith("+OK $-1 -MOVED"));
  EXPECT_THAT(run("READWRITE\nGET a"), StartsWith("+OK -MOVED"));
}

TEST_F(Commands, SweepsGoAPageAtATime) {
  for (int i = 0; i < 1000; ++i) run("SET {b}" + std::to_string(i) + " v");
  run("SET c v");
  EXPECT_EQ(run("DBSIZE\nCLUSTER COUNTKEYSINSLOT 3300\nKEYS c*"), ":1001 :1000 *1 $1 c");
  EXPECT_THAT(run("SCAN 0"), Not(StartsWith("*2 $1 0 ")));
  EXPECT_EQ(run("SCAN 0 COUNT 2000 MATCH c"), "*2 $1 0 *1 $1 c");
  node.jobs = 0;
  EXPECT_EQ(run("FLUSHDB"), "+OK");
  EXPECT_GE(node.jobs, 3);
  EXPECT_EQ(run("RANDOMKEY\nSET c v\nRANDOMKEY"), "$-1 +OK $1 c");
}

TEST_F(Commands, WaitDoesNotCountABackupThatIsRemovedMeanwhile) {
  EXPECT_EQ(run("SET b 1\nWAIT 1 0"), "+OK :1");
  node.finish = [this](Job& job) {
    node.current = std::make_shared<ClusterMap>(*node.current);
    node.current->groups[0].backups[0] = {};
    job.Finish();
  };
  EXPECT_EQ(run("WAIT 1 0"), ":0");
}

TEST_F(Commands, WaitOnAServerWithoutPrimariesCountsNone) {
  for (Group& group : node.current->groups) group.primaries[0].server = ServerId{2};
  EXPECT_EQ(run("WAIT 1 0"), ":0");
}

TEST_F(Commands, WaitVouchesForNoWriteThatMayHaveBeenLost) {
  node.current->settings.sync = SyncMode::kAsync;
  for (const char* write : {"SET b 1", "MULTI\nSET b 1\nEXEC", "FLUSHDB"}) {
    run(write);
    node.refuse_next_step = true;
    EXPECT_EQ(run("WAIT 1 0"), ":0");
    other("GET b");
    FailOver();
    EXPECT_EQ(run("SET c 1\nWAIT 1 0\nWAIT 1 0"), "+OK :0 :0") << write;
    EXPECT_EQ(other("WAIT 1 0"), ":1");
    EXPECT_EQ(run("SET b 1\nWAIT 1 0"), "+OK :1");
  }
}

TEST_F(Commands, WaitRemembersASpellOfAsync) {
  run("SET b 1");
  other("SET c 1");
  node.current->settings.sync = SyncMode::kAsync;
  run("SET b 2");
  FailOver();
  node.current->settings.sync = SyncMode::kSemi;
  EXPECT_EQ(run("WAIT 1 0"), ":0");
  EXPECT_EQ(other("WAIT 1 0"), ":1");
}

TEST_F(Commands, WaitTellsAMasterWhyItCouldNotRun) {
  run("CLUSTER PROXY 7");
  node.refuse_next_step = true;
  EXPECT_EQ(run("CLUSTER PARTITION 0 WAIT 1 0"), "-TRYAGAIN later");
  EXPECT_THAT(run("CLUSTER PARTITION 16383 WAIT 1 0"), StartsWith("-MOVED"));
  EXPECT_EQ(run("CLUSTER PARTITION 0 WAIT 1 0"), ":1");
}

TEST_F(Commands, AMasterCanSweepOnePartition) {
  run("SET b 1\nSET c 1");
  EXPECT_EQ(run("CLUSTER PARTITION 0 SCAN 0"), "*2 $14 23459111370752 *1 $1 b");
  EXPECT_EQ(run("CLUSTER PARTITION 16383 DBSIZE"), "-MOVED 16383 ::2:7411");
  EXPECT_EQ(run("CLUSTER PARTITION 0 GET b"), "-ERR 'get' does not run on a partition");
  EXPECT_EQ(run("CLUSTER PROXY 8\nCLUSTER PROXY 7"), "-ERR this server is not in that cluster +OK");
}

TEST_F(Commands, EveryServerIsAMasterAndTheDeadWithoutSlotsAreLeftOut) {
  node.current->servers.push_back({.id = ServerId{3}, .resp_address = "new:1"});
  node.current->servers.push_back({.id = ServerId{4}, .resp_address = "old:1", .alive = false});
  const std::string zeros(24, '0');
  EXPECT_THAT(run("CLUSTER NODES"),
              EndsWith(" 0000000000000001" + zeros +
                       " 10.0.0.1:7411@0 myself,master - 0 0 5 connected 0-10922\n"
                       "0000000000000002" +
                       zeros +
                       " ::2:7411@0 master - 0 0 5 connected 10923-16383\n"
                       "0000000000000003" +
                       zeros + " new:1@0 master - 0 0 5 connected\n"));
  EXPECT_THAT(run("CLUSTER SLOTS"), StartsWith("*2 *3 :0 :10922 *4 $8 10.0.0.1 :7411 $40 "));
  EXPECT_THAT(run("CLUSTER INFO"), HasSubstr("cluster_state:ok"));
  node.current->groups[2].stopped = true;
  EXPECT_THAT(run("CLUSTER INFO"), HasSubstr("cluster_state:fail"));
}

TEST_F(Commands, BeforeTheClusterFormsItIsDown) {
  node.current = nullptr;
  EXPECT_THAT(run("GET b"), StartsWith("-CLUSTERDOWN"));
  EXPECT_THAT(run("DBSIZE"), StartsWith("-CLUSTERDOWN"));
  EXPECT_THAT(run("CLUSTER SLOTS\nPING"), testing::MatchesRegex("-LOADING .* \\+PONG"));
}

TEST_F(Commands, AProtocolErrorComesAfterTheRepliesBeforeItAndEndsTheSession) {
  EXPECT_EQ(run("INCR b\n*1\r\n\r\nINCR b"), ":1 -ERR Protocol error: expected '$', got ' '");
  EXPECT_TRUE(run.ended());
}

TEST_F(Commands, ALargeReplyWaitsForRoomAndIsRefusedOnlyAfterTenSeconds) {
  run("SETRANGE b 2000000 x");
  net::ClientCharge pool(node.memory, node.clock);
  net::ClientCharge reserve(node.memory, node.clock);
  pool.Set(node.memory.pool_bytes());
  ASSERT_TRUE(reserve.TryRaiseTo(node.memory.largest_bytes()));
  EXPECT_EQ(run("INCR c\nGET b\nSET b 1"), ":1");
  EXPECT_EQ(other("STRLEN b"), ":2000001");
  node.clock.RunFor(std::chrono::seconds(10));
  const std::string refusal = "-TRYAGAIN this server's memory for requests and replies is full";
  EXPECT_EQ(run.Replies(), refusal + " " + refusal);

  EXPECT_EQ(run("GET b"), "");
  reserve.Set(0);
  node.clock.RunFor(std::chrono::milliseconds(2));
  EXPECT_THAT(run.Replies(), StartsWith("$2000001 "));
}

TEST_F(Commands, ASlowPatternIsMatchedInManyRounds) {
  run("SET {b}" + std::string(60'000, 'a') + " v");
  int rounds = 0;
  TestClient counting(*backend, port, [&rounds] { ++rounds; });
  EXPECT_EQ(counting("KEYS *" + std::string(300, 'a') + "b"), "*0");
  EXPECT_GT(rounds, 20);
}

TEST_F(Commands, TheBodyOfAnHttpRequestNeverRuns) {
  EXPECT_EQ(run("POST / HTTP/1.1\nHost: localhost\n\nSET b 1"), "");
  EXPECT_TRUE(run.ended());
  EXPECT_EQ(other("EXISTS b"), ":0");
}

TEST_F(Commands, EveryCommandInTheTableGivesOneReply) {
  for (const Command& command : AllCommands()) {
    TestClient client(*backend, port);
    std::string request = absl::StrReplaceAll(std::string(command.name), {{"|", " "}});
    for (int i = command.is_subcommand() ? 2 : 1; i < std::abs(command.arity); ++i) request += " 2";
    client.Feed(request + "\n");
    std::string reply = client.Drain();
    if (reply.empty()) {
      // It has asked the other servers, which never answer.
      node.clock.RunFor(std::chrono::seconds(11));
      reply = client.Drain();
    }
    EXPECT_EQ(ReplyFramer().Frame(reply).bytes, reply.size()) << request;
    EXPECT_FALSE(reply.empty()) << request;
  }
}

}  // namespace
}  // namespace thermos::redis
