// Clients that send or read at their own pace, without sockets or the real clock.
#include "common/redis/connection.h"

#include <gmock/gmock.h>

#include <deque>
#include <map>
#include <string>

#include "tests/unit/cacheserver/commands/fake_node.h"

namespace thermos::redis {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;

// The client's end of a connection, whose kernel holds 64 KiB of replies.
class FakeClient {
 public:
  explicit FakeClient(ConnectionSet& connections) {
    connections.Add(std::make_unique<ServerEnd>(*this), "a:1", "b:2");
  }

  bool dropped() const { return server_end_ == nullptr; }
  size_t unread_requests() const { return requests_.size() - taken_; }
  void Send(const std::string& bytes, int times = 1) {
    while (times-- > 0) requests_ += bytes;
    Wake();
  }
  void Close() {
    closed_ = true;
    Wake();
  }
  std::string Read() {
    std::string replies = std::exchange(replies_, "");
    Wake();
    return replies;
  }

 private:
  class ServerEnd final : public net::Stream {
   public:
    explicit ServerEnd(FakeClient& client) : client_(client) {
      client_.server_end_ = this;
      open_ = true;
    }
    ~ServerEnd() override { client_.server_end_ = nullptr; }

    void Wake() {
      readable_ = HasInput() || HasHungUp();
      Flush();
      Notify();
    }

   private:
    bool Read(ByteBuffer& input, size_t bytes) override {
      const auto piece = std::string_view(client_.requests_).substr(client_.taken_, bytes);
      input.Append(piece);
      client_.taken_ += piece.size();
      readable_ = HasInput();
      return readable_ || !HasHungUp();
    }
    void Write(std::string_view& bytes) override {
      if (client_.closed_) return Fail(absl::UnavailableError("reset"));
      const std::string_view piece = bytes.substr(0, 64 * kKiB - client_.replies_.size());
      client_.replies_ += piece;
      bytes.remove_prefix(piece.size());
    }
    void EndWrites() override {}
    bool HasHungUp() const override { return client_.closed_; }
    bool HasInput() const override { return client_.unread_requests() > 0; }

    FakeClient& client_;
  };

  void Wake() {
    if (!dropped()) server_end_->Wake();
  }

  ServerEnd* server_end_ = nullptr;
  std::string requests_;
  size_t taken_ = 0;
  std::string replies_;
  bool closed_ = false;
};

class Connections : public testing::Test {
 protected:
  static constexpr size_t kReplyBytes = 1'000'012;

  Connections() { EXPECT_EQ(Ask("SETRANGE b 999999 x"), ":1000000\r\n"); }

  FakeClient& Connect() { return clients.emplace_back(connections); }
  std::string Ask(const std::string& request) {
    FakeClient& client = Connect();
    client.Send(request + "\n");
    node.clock.RunFor();
    return client.Read();
  }
  // Returns how many bytes came before a second of silence.
  size_t ReadAll(FakeClient& client) {
    size_t bytes = 0;
    for (int idle_ms = 0; idle_ms < 1000; node.clock.RunFor(milliseconds(1))) {
      const size_t more = client.Read().size();
      bytes += more;
      idle_ms = more > 0 ? 0 : idle_ms + 1;
    }
    return bytes;
  }
  size_t MemoryLimit() const { return memory.pool_bytes() + memory.largest_bytes(); }

  FakeNode node;
  net::ClientMemory memory{0};
  Port port{{.kind = PortKind::kClusterNode}, node.clock, memory};
  std::deque<FakeClient> clients;
  ConnectionSet connections{port, node.clock,
                            NewNodeBackend(node, node.clock, memory, DialNobody())};
};

TEST_F(Connections, AClientThatDoesNotReadIsServedNoFurtherAndIsKept) {
  FakeClient& deaf = Connect();
  deaf.Send("GET b\n", 100);
  node.clock.RunFor(seconds(60));
  EXPECT_LT(memory.held_bytes(), 4 * kMiB);
  EXPECT_EQ(ReadAll(deaf), 100 * kReplyBytes);
  EXPECT_EQ(memory.held_bytes(), 0);
}

TEST_F(Connections, AClientThatWritesAllBeforeItReadsMayLeaveMoreUnread) {
  FakeClient& client = Connect();
  client.Send("ECHO " + std::string(1000, 'x') + "\n", 20'000);
  node.clock.RunFor(seconds(1));
  EXPECT_EQ(client.unread_requests(), 0);
  EXPECT_EQ(ReadAll(client), 20'000 * 1009);
}

TEST_F(Connections, AMasterIsPacedInstead) {
  port.map = [this] { return node.current; };
  FakeClient& master = Connect();
  master.Send("CLUSTER PROXY 7\n");
  master.Send("ECHO " + std::string(1000, 'x') + "\n", 20'000);
  node.clock.RunFor(seconds(1));
  EXPECT_LT(memory.held_bytes(), 4 * kMiB);
  EXPECT_EQ(ReadAll(master), 5 + 20'000 * 1009);
}

TEST_F(Connections, ThoseThatNeverReadAreDroppedForOthersButOneThatSipsIsKept) {
  FakeClient& slow = Connect();
  slow.Send("GET b\n", 30);
  FakeClient& deaf = Connect();
  deaf.Send("GET b\n", 30);
  for (int i = 0; i < 30; ++i) Connect().Send("GET b\n", 30);
  size_t sipped = 0;
  for (int second = 0; second < 12; ++second) {
    node.clock.RunFor(seconds(1));
    EXPECT_LE(memory.held_bytes(), MemoryLimit());
    EXPECT_EQ(Ask("STRLEN b"), ":1000000\r\n");
    sipped += slow.Read().size();
  }
  EXPECT_TRUE(deaf.dropped());
  EXPECT_FALSE(slow.dropped());
  EXPECT_EQ(sipped, 12 * 64 * kKiB);
}

TEST_F(Connections, ReadersWaitTheirTurnForAsLongAsOthersAreServed) {
  ASSERT_EQ(Ask("SETRANGE b 7999999 x"), ":8000000\r\n");
  std::map<FakeClient*, size_t> received;
  for (int i = 0; i < 12; ++i) received[&Connect()] = 0;
  for (const auto& [client, bytes] : received) client->Send("GET b\n");
  for (int step = 0; step < 1000; ++step) {
    node.clock.RunFor(milliseconds(40));
    for (auto& [client, bytes] : received) bytes += client->Read().size();
  }
  for (const auto& [client, bytes] : received) EXPECT_EQ(bytes, 8'000'012);
}

TEST_F(Connections, LargeRequestsThatDoNotFitTogetherRunInTurn) {
  node.kept_value_bytes = 1;
  const std::string request =
      "*3\r\n$3\r\nSET\r\n$1\r\nc\r\n$20971520\r\n" + std::string(20 * kMiB, 'x') + "\r\n";
  std::vector<FakeClient*> writers(5);
  for (FakeClient*& writer : writers) (writer = &Connect())->Send(request);
  for (int ms = 0; ms < 100; ++ms) {
    node.clock.RunFor(milliseconds(1));
    ASSERT_LE(memory.held_bytes(), MemoryLimit());
  }
  for (FakeClient* writer : writers) EXPECT_EQ(writer->Read(), "+OK\r\n");
}

TEST_F(Connections, ARequestThatCanNeverFitIsRefused) {
  EXPECT_THAT(Ask("*2\r\n$4\r\nECHO\r\n$60000000\r\n" + std::string(40 * kMiB, 'x')),
              testing::HasSubstr("too big request: the limit with this --max_memory is"));
}

TEST_F(Connections, WhatAClientSentBeforeItClosedRuns) {
  FakeClient& client = Connect();
  client.Send("INCR c\n", 50'000);
  client.Close();
  node.clock.RunFor();
  EXPECT_TRUE(client.dropped());
  EXPECT_EQ(Ask("INCR c"), ":50001\r\n");
}

TEST_F(Connections, AHeldBatchCanStillFailAfterAnotherHasRun) {
  Job* held = nullptr;
  node.finish = [&](Job& job) { held == nullptr ? void(held = &job) : job.Finish(); };
  FakeClient& waiting = Connect();
  waiting.Send("INCR {b}n\nECHO e\nINCR c\n");
  EXPECT_EQ(Ask("ECHO other\nINCR c"), "$5\r\nother\r\n:2\r\n");
  FakeNode::Fail(*held, held->round()[1], {.kind = Failure::Kind::kMoved, .resp_address = "s:1"});
  held->Finish();
  node.clock.RunFor();
  EXPECT_EQ(waiting.Read(), ":1\r\n$1\r\ne\r\n-MOVED 7365 s:1\r\n");
}

}  // namespace
}  // namespace thermos::redis
