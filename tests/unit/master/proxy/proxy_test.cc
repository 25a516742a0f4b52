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
  void Send(std::string_view requests, size_t, Caller& caller, size_t tag) override {
    for (ReplyReader reader(requests); !reader.done();) {
      const ReplyToken token = reader.Next();
      seen_.append(token.type == ReplyToken::Type::kArray ? ";" : " ").append(token.text);
    }
    pending_.emplace_back(&caller, tag);
  }
  bool broken() const override { return is_broken; }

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

  bool is_broken = false;

 private:
  std::pair<Caller*, size_t> Take() {
    const auto first = pending_.at(0);
    pending_.pop_front();
    return first;
  }

  std::string seen_;
  std::deque<std::pair<Caller*, size_t>> pending_;
};

struct FakeNetwork final : Network {
  std::shared_ptr<const ClusterMap> map() override { return current; }
  Instant Now() override { return now; }
  void After(Duration, std::function<void()> action) override { timer = std::move(action); }
  Upstream& Shared(const ServerInfo& server) override { return shared[server.id]; }
  std::shared_ptr<Upstream> Borrow(const ServerInfo&) override { return borrowed; }

  std::shared_ptr<ClusterMap> current = std::make_shared<ClusterMap>(TwoServerMap());
  Instant now;
  std::function<void()> timer;
  std::map<ServerId, FakeUpstream> shared;
  std::shared_ptr<FakeUpstream> borrowed = std::make_shared<FakeUpstream>();
};

class Proxy : public testing::Test {
 protected:
  void Pause() { std::exchange(network.timer, nullptr)(); }

  std::unique_ptr<FakeNetwork> owned = std::make_unique<FakeNetwork>();
  FakeNetwork& network = *owned;
  FakeUpstream& s1 = network.shared[ServerId{1}];
  FakeUpstream& s2 = network.shared[ServerId{2}];
  FakeUpstream& own = *network.borrowed;
  metrics::Latencies latencies;
  net::ClientMemory memory{0};
  std::unique_ptr<Backend> backend = NewProxyBackend(std::move(owned), latencies, memory);
  net::ManualScheduler clock;
  Port port{{}, clock, memory};
  TestClient client{*backend, port};
};

TEST_F(Proxy, SplitsBySlotAndAnswersInTheOrderOfTheKeys) {
  client("HELLO 3");
  client("MGET a b {a}2 c\nDEL a b");
  EXPECT_EQ(s1.Seen(), "MGET b; MGET c; DEL b");
  EXPECT_EQ(s2.Seen(), "MGET a {a}2; DEL a");
  for (const char* reply : {"*2 $1 A $-1", ":1"}) s2.Reply(reply);
  for (const char* reply : {"*1 $1 B", "*1 $1 C", ":1"}) s1.Reply(reply);
  EXPECT_EQ(client.Replies(), "*4 $1 A $1 B _ $1 C :2");
}

TEST_F(Proxy, RefusesWhatNeedsAtomicityAcrossSlots) {
  for (const char* request : {"MSETNX a 1 b 2", "RENAME a b", "COPY a b", "WATCH a b"}) {
    EXPECT_THAT(client(request), StartsWith("-CROSSSLOT"));
  }
  EXPECT_EQ(s1.Seen() + s2.Seen(), "");
}

TEST_F(Proxy, MakesATransactionForEachSlot) {
  client("MULTI\nMSET a 1 b 2\nINCR b\nPING\nGET a\nEXEC");
  EXPECT_EQ(s1.Seen(), "MULTI; MSET b 2; INCR b; EXEC");
  EXPECT_EQ(s2.Seen(), "MULTI; MSET a 1; GET a; EXEC");
  s1.Reply("*2 +OK :3");
  s2.Reply("-OOM full");
  EXPECT_THAT(client.Replies(), testing::EndsWith("*4 -UNCERTAIN it was done in some slots, but "
                                                  "others said: OOM full :3 +PONG -OOM full"));
}

TEST_F(Proxy, SendsAgainOnlyWhatSurelyDidNotHappen) {
  client("INCR {a}1\nGET {a}2\nINCR {a}3");
  s2.Seen();
  s2.Lose(true);
  s2.Lose(true);
  s2.Lose(false);
  network.current->groups[2].primaries[0].server = ServerId{1};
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
  network.current->servers[1].alive = false;
  EXPECT_EQ(client("GET a"), "");
  network.now += Forwarder::kPatience;
  Pause();
  EXPECT_THAT(client.Replies(), StartsWith("-TRYAGAIN"));
  network.current->groups[2].stopped = true;
  EXPECT_THAT(client("GET a"), StartsWith("-CLUSTERDOWN"));
  network.current = nullptr;
  EXPECT_THAT(client("GET b\nSCAN 0"), testing::MatchesRegex("(-CLUSTERDOWN [a-z ]*){2}"));
}

TEST_F(Proxy, DropsAWaitingWriteWhoseClientHasGone) {
  client("INCR b");
  network.now += std::chrono::milliseconds(1500);
  client.HangUp();
  s1.Reply("-TRYAGAIN wait");
  EXPECT_EQ(client.Replies(), "-TRYAGAIN wait");
}

TEST_F(Proxy, SendsNoWriteAgainJustAsItsClientMayGiveUp) {
  client("INCR b");
  s1.Seen();
  network.now += std::chrono::milliseconds(900);
  s1.Reply("-TRYAGAIN wait");
  Pause();
  EXPECT_EQ(s1.Seen(), "");
  network.now += std::chrono::milliseconds(300);
  Pause();
  Pause();
  EXPECT_EQ(s1.Seen(), "INCR b");
}

TEST_F(Proxy, AnswersAPipelineThatHasCountedBeforeItsClientSendsItAgain) {
  for (const auto& [first, reply, replies] :
       {std::tuple("INCR a", ":1", ":1 -TRYAGAIN wait"), {"SET a 1", "+OK", ""}}) {
    client(std::string(first) + "\nGET b");
    s2.Reply(reply);
    network.now += std::chrono::milliseconds(800);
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
  network.now += std::chrono::milliseconds(800);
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
  network.now += std::chrono::milliseconds(100);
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

TEST_F(Proxy, AWatchWhoseConnectionBrokeStopsTheTransaction) {
  client("WATCH b");
  EXPECT_EQ(own.Seen(), "UNWATCH; WATCH b");
  own.Reply("+OK");
  client.Replies();
  own.is_broken = true;
  EXPECT_EQ(client("WATCH {b}2\nMULTI\nSET b 1\nEXEC"), "+OK +OK +QUEUED *-1");
  EXPECT_EQ(own.Seen() + s1.Seen(), "");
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

TEST_F(Proxy, SweepsAskEachPartitionOnce) {
  client("DBSIZE\nSCAN 0 COUNT 2");
  EXPECT_EQ(s1.Seen(), "CLUSTER PARTITION 0 DBSIZE; CLUSTER PARTITION 5462 DBSIZE");
  s1.Reply(":1");
  s1.Reply(":2");
  s2.Reply(":4");
  EXPECT_EQ(client.Replies(), ":7");
  own.Reply("*2 $14 23459111370752 *1 $1 b");
  client.Replies();
  EXPECT_THAT(own.Seen(), HasSubstr("CLUSTER PARTITION 5462 SCAN 23459111370752 COUNT 2"));
  own.Reply("*2 $14 46913927774208 *1 $1 c");
  EXPECT_EQ(client.Replies(), "*2 $14 46913927774208 *2 $1 b $1 c");
}

}  // namespace
}  // namespace thermos::redis
