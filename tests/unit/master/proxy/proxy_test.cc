#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <deque>
#include <map>
#include <string>
#include <tuple>
#include <vector>

#include "common/resp/reply_reader.h"
#include "master/proxy/redis/forwarder.h"
#include "master/proxy/redis/proxy_backend.h"
#include "tests/unit/common/net/manual_scheduler.h"
#include "tests/unit/common/redis/test_client.h"

namespace thermos::redis {
namespace {

using testing::HasSubstr;
using testing::StartsWith;

// The test plays the cacheserver.
class FakeUpstream final : public Upstream {
 public:
  void Send(Slot, std::string_view requests, size_t, Caller& caller, size_t tag) override {
    for (ReplyReader reader(requests); !reader.done();) {
      const ReplyToken token = reader.Next();
      seen_.append(token.type == ReplyToken::Type::kArray ? ";" : " ").append(token.text);
    }
    pending_.emplace_back(&caller, tag);
  }
  void SetProtocol(Protocol wanted) override { protocol = wanted; }
  void SetDatabase(Space /*database*/) override {}
  void SetOrigin(const std::shared_ptr<const Origin>& /*origin*/) override {}
  void Provide(std::span<const std::shared_ptr<const Script>> /*scripts*/) override {}
  void Tell(resp::Args request) override {
    seen_.append(";");
    for (const std::string_view word : request) seen_.append(" ").append(word);
  }
  void Close() override {
    while (!pending_.empty()) Lose(/*sent=*/true);
  }
  bool broken() const override { return false; }

  Protocol protocol = Protocol::kResp2;

  // The requests since the last call.
  std::string Seen() { return seen_.empty() ? "" : std::exchange(seen_, "").substr(2); }

  // Spaces stand for CR LF, but in an error.
  void Reply(const std::string& text) {
    const auto [caller, tag] = Take();
    caller->OnReply(tag,
                    (IsError(text) ? text : absl::StrReplaceAll(text, {{" ", "\r\n"}})) + "\r\n");
  }
  void Lose(bool sent) {
    const auto [caller, tag] = Take();
    caller->OnLost(tag, sent);
  }

 private:
  std::pair<Caller*, size_t> Take() {
    const auto first = pending_.at(0);
    pending_.pop_front();
    return first;
  }

  std::string seen_;
  std::deque<std::pair<Caller*, size_t>> pending_;
};

struct FakeUpstreams final : Upstreams {
  std::shared_ptr<const ClusterMap> map() override { return current; }
  Upstream& Shared(const ServerInfo& server) override { return shared[server.id]; }
  std::shared_ptr<Upstream> Borrow(const ServerInfo&) override { return borrowed; }
  Upstream* FindShared(ServerId server) override { return &shared[server]; }
  Upstream& ForSignals(const ServerInfo&, Upstream::Listener&) override { return signals; }
  Upstream* FindForSignals(ServerId) override { return &signals; }
  std::shared_ptr<Upstream> BorrowLeader() override { return leader; }

  std::shared_ptr<ClusterMap> current = std::make_shared<ClusterMap>(TwoServerMap());
  std::shared_ptr<FakeUpstream> leader;
  std::map<ServerId, FakeUpstream> shared;
  FakeUpstream signals;
  std::shared_ptr<FakeUpstream> borrowed = std::make_shared<FakeUpstream>();
};

class Proxy : public testing::Test {
 protected:
  void Pause() { clock.RunFor(std::chrono::milliseconds(20)); }
  void Pass(Duration time) { clock.wall += time / std::chrono::milliseconds(1); }

  std::unique_ptr<FakeUpstreams> owned = std::make_unique<FakeUpstreams>();
  FakeUpstreams& upstreams = *owned;
  FakeUpstream& s1 = upstreams.shared[ServerId{1}];
  FakeUpstream& s2 = upstreams.shared[ServerId{2}];
  FakeUpstream& own = *upstreams.borrowed;
  metrics::Latencies latencies;
  net::ClientMemory memory{0};
  net::ManualScheduler clock;
  Sequencer sequencer{clock, std::move(owned),
                      [this] { return upstreams.leader ? "leader:1" : ""; }};
  std::unique_ptr<Backend> backend = NewProxyBackend(
      sequencer, clock, [this] { return upstreams.current; }, latencies, memory, DialNobody());
  Port port{{}, clock, memory};
  TestClient client{*backend, port};
  TestClient other{*backend, port};
};

TEST_F(Proxy, SendsARequestAcrossSlotsWholeAndLaterOnesAfterIt) {
  client("HELLO 3");
  client("MGET a b\nGET c");
  EXPECT_EQ(own.Seen(), "CLUSTER STEP 0 10000; MGET a b");
  EXPECT_EQ(s1.Seen() + s2.Seen(), "");
  EXPECT_EQ(own.protocol, Protocol::kResp3);
  own.Reply("*2 $1 A _");
  EXPECT_EQ(client.Replies(), "*2 $1 A _");
  EXPECT_EQ(s1.Seen(), "GET c");
}

TEST_F(Proxy, SendsTheCommandsOfATransactionThatUseKeys) {
  client("MULTI\nMSET a 1 b 2\nPING\nDBSIZE\nEXEC");
  EXPECT_EQ(own.Seen(), "CLUSTER STEP 0 10000; MULTI; MSET a 1 b 2; DBSIZE; EXEC");
  own.Reply("*2 +OK :2");
  EXPECT_THAT(client.Replies(), testing::EndsWith("*3 +OK +PONG :2"));
}

TEST_F(Proxy, AStepAcrossSlotsOvertakesNothingAndIsNotOvertaken) {
  TestClient third(*backend, port);
  client("SET b 1");
  other("MGET a b");
  third("GET a\nSET a 1");
  EXPECT_EQ(own.Seen(), "");
  EXPECT_EQ(s2.Seen(), "GET a");
  s1.Reply("+OK");
  clock.RunFor();
  EXPECT_EQ(own.Seen(), "CLUSTER STEP 0 10000; MGET a b");
  EXPECT_EQ(s2.Seen(), "");
  own.Reply("*2 $-1 $1 1");
  clock.RunFor();
  EXPECT_EQ(s2.Seen(), "SET a 1");
}

TEST_F(Proxy, NobodyReadsPastARefusedWriteWhosePipelineHasGoneOn) {
  client("SET b 1\nSET a 1");
  s1.Seen();
  s2.Reply("+OK");
  s1.Reply("-TRYAGAIN wait");
  other("GET b");
  EXPECT_EQ(s1.Seen(), "");
  Pause();
  EXPECT_EQ(s1.Seen(), "SET b 1; GET b");
}

TEST_F(Proxy, AMasterThatStandsByPassesRequestsOnToTheLeader) {
  upstreams.leader = std::make_shared<FakeUpstream>();
  client("SET a 1\nGET b");
  EXPECT_EQ(upstreams.leader->Seen(), "CLUSTER STEP 0 10000; SET a 1; GET b");
  upstreams.leader->Lose(/*sent=*/true);
  upstreams.leader->Lose(/*sent=*/true);
  upstreams.leader = nullptr;
  Pause();
  EXPECT_EQ(s1.Seen() + s2.Seen(), "GET b");
  s1.Reply("$-1");
  EXPECT_THAT(client.Replies(), testing::MatchesRegex("-UNCERTAIN the master that leads .* \\$-1"));
}

TEST_F(Proxy, SendsAgainOnlyWhatSurelyDidNotHappen) {
  client("INCR {a}1\nGET {a}2\nINCR {a}3");
  s2.Seen();
  s2.Lose(true);
  s2.Lose(true);
  s2.Lose(false);
  upstreams.current->groups[2].primaries[0].server = ServerId{1};
  Pause();
  EXPECT_EQ(s1.Seen(), "GET {a}2; INCR {a}3");
  s1.Reply("$-1");
  s1.Reply(":1");
  EXPECT_THAT(client.Replies(), testing::MatchesRegex("-UNCERTAIN .* \\$-1 :1"));
}

TEST_F(Proxy, NeverRunsARequestAfterALaterWriteToItsSlot) {
  client("SET b old\nSET b new");
  s1.Reply("-MOVED 3300 elsewhere:1");
  s1.Reply("+OK");
  EXPECT_EQ(client.Replies(), "-TRYAGAIN the slot is changing hands +OK");
}

TEST_F(Proxy, RepeatsAReadThatOvertookARefusedWrite) {
  client("SET b 1\nGET b\nGET c");
  s1.Seen();
  for (const char* reply : {"-TRYAGAIN wait", "$-1", "$1 C"}) s1.Reply(reply);
  Pause();
  EXPECT_EQ(s1.Seen(), "SET b 1; GET b");
  for (const char* reply : {"+OK", "$1 1"}) s1.Reply(reply);
  EXPECT_EQ(client.Replies(), "+OK $1 1 $1 C");
}

TEST_F(Proxy, GivesUpInTime) {
  upstreams.current->servers[1].alive = false;
  EXPECT_EQ(client("GET a"), "");
  Pass(Forwarder::kPatience);
  Pause();
  EXPECT_THAT(client.Replies(), StartsWith("-TRYAGAIN"));
  upstreams.current->groups[2].stopped = true;
  EXPECT_THAT(client("GET a"), StartsWith("-CLUSTERDOWN"));
  upstreams.current = nullptr;
  EXPECT_THAT(client("GET b\nSCAN 0"), testing::MatchesRegex("(-CLUSTERDOWN [a-z ]*){2}"));
}

TEST_F(Proxy, DropsAWaitingWriteWhoseClientHasGone) {
  client("INCR b");
  Pass(std::chrono::milliseconds(1500));
  client.HangUp();
  s1.Reply("-TRYAGAIN wait");
  EXPECT_EQ(client.Replies(), "-TRYAGAIN wait");
}

TEST_F(Proxy, SendsNoWriteAgainJustAsItsClientMayGiveUp) {
  client("INCR b");
  s1.Seen();
  Pass(std::chrono::milliseconds(900));
  s1.Reply("-TRYAGAIN wait");
  Pause();
  EXPECT_EQ(s1.Seen(), "");
  Pass(std::chrono::milliseconds(300));
  Pause();
  Pause();
  EXPECT_EQ(s1.Seen(), "INCR b");
}

TEST_F(Proxy, AnswersAPipelineThatHasCountedBeforeItsClientSendsItAgain) {
  for (const auto& [first, reply, replies] :
       {std::tuple("INCR a", ":1", ":1 -TRYAGAIN wait"), {"SET a 1", "+OK", ""}}) {
    client(std::string(first) + "\nGET b");
    s2.Reply(reply);
    Pass(std::chrono::milliseconds(800));
    s1.Reply("-TRYAGAIN wait");
    EXPECT_EQ(client.Replies(), replies);
  }
}

TEST_F(Proxy, AnswersALaterBatchOfSuchAPipelineToo) {
  client.Feed("INCR a\nGET");
  client.Drain();
  s2.Reply(":1");
  ASSERT_EQ(client.Replies(), ":1");
  client(" b");
  Pass(std::chrono::milliseconds(800));
  s1.Reply("-TRYAGAIN wait");
  EXPECT_EQ(client.Replies(), "-TRYAGAIN wait");
}

TEST_F(Proxy, WaitAsksAgainUntilItsOwnTimeoutAndThenCountsNone) {
  client("WAIT 1 100");
  s1.Reply(":1");
  s1.Reply("-MOVED 5462 elsewhere:1");
  s2.Reply("-TRYAGAIN recovering");
  Pause();
  s1.Reply(":1");
  s2.Reply(":1");
  EXPECT_EQ(client.Replies(), ":1");

  client("WAIT 1 100");
  s1.Reply(":1");
  s1.Reply(":1");
  Pass(std::chrono::milliseconds(100));
  s2.Reply("-TRYAGAIN recovering");
  EXPECT_EQ(client.Replies(), ":0");
  EXPECT_EQ(client("WAIT 1 -1"), "-ERR timeout is negative");
}

TEST_F(Proxy, WaitSharesItsTimeoutAmongThePartitionsOfAServer) {
  for (const auto& [timeout, share] : {std::pair("100", "50"), {"1", "1"}, {"0", "5000"}}) {
    client(std::string("WAIT 1 ") + timeout);
    EXPECT_THAT(s2.Seen(), testing::EndsWith(std::string(" WAIT 1 ") + share));
    for (FakeUpstream* server : {&s1, &s1, &s2}) server->Reply(":1");
    EXPECT_EQ(client.Replies(), ":1");
  }
}

TEST_F(Proxy, ThePrimariesKeepAWatchUntilItsTransactionEnds) {
  client("WATCH a b");
  EXPECT_EQ(s1.Seen() + ", " + s2.Seen(), "CLUSTER WATCH 1 b, CLUSTER WATCH 1 a");
  s1.Reply("+OK");
  s2.Reply("+OK");
  EXPECT_EQ(client("MULTI\nSET c 1\nEXEC"), "+OK");
  EXPECT_THAT(own.Seen(), testing::EndsWith("CLUSTER WATCHED 1 0 a 0 b; MULTI; SET c 1; EXEC"));
  own.Reply("*-1");
  EXPECT_EQ(client.Replies(), "+OK +QUEUED *-1");
  clock.RunFor();
  EXPECT_EQ(s1.Seen() + ", " + s2.Seen(), "CLUSTER UNWATCH 1, CLUSTER UNWATCH 1");
}

TEST_F(Proxy, ALargeReadThatLacksRoomIsFetchedAgainUnlessAWriteFollows) {
  const std::string large = "$200000 " + std::string(200'000, 'x');
  net::ClientCharge pool(memory, clock);
  net::ClientCharge reserve(memory, clock);
  pool.Set(memory.pool_bytes());
  ASSERT_TRUE(reserve.TryRaiseTo(memory.largest_bytes()));
  client("GET b\nGET c\nGETDEL c");
  s1.Seen();
  for (int i = 0; i < 3; ++i) s1.Reply(large);
  Pause();
  EXPECT_EQ(s1.Seen(), "");

  reserve.Set(0);
  Pause();
  Pause();
  EXPECT_EQ(s1.Seen(), "GET b");
  s1.Reply(large);
  EXPECT_TRUE(client.Replies() ==
              large + " -TRYAGAIN this server's memory for requests and replies is full " + large);
}

TEST_F(Proxy, AScanAsksOnePartitionAfterAnother) {
  client("SCAN 0 COUNT 2");
  own.Reply("*2 $14 23459111370752 *1 $1 b");
  client.Replies();
  EXPECT_THAT(own.Seen(), HasSubstr("CLUSTER PARTITION 5462 SCAN 23459111370752 COUNT 2"));
  own.Reply("*2 $14 46913927774208 *1 $1 c");
  EXPECT_EQ(client.Replies(), "*2 $14 46913927774208 *2 $1 b $1 c");
}

}  // namespace
}  // namespace thermos::redis
