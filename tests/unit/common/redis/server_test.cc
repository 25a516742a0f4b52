#include "common/redis/server.h"

#include <arpa/inet.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <atomic>
#include <future>
#include <latch>
#include <set>
#include <string>
#include <thread>
#include <vector>

#include "common/resp/reply_writer.h"
#include "common/resp_server/crew.h"
#include "common/resp_server/socket.h"
#include "tests/unit/cacheserver/commands/fake_node.h"

namespace thermos::redis {
namespace {

using testing::HasSubstr;
using testing::StartsWith;

class Peer {
 public:
  explicit Peer(uint16_t port) : socket_(socket(AF_INET, SOCK_STREAM, 0)) {
    const sockaddr_in address{AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}};
    PCHECK(connect(socket_, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0);
  }
  Peer(const Peer&) = delete;
  ~Peer() { close(socket_); }

  bool Send(const std::string& bytes) const {
    for (size_t size = 0; size < bytes.size();) {
      const ssize_t sent = send(socket_, &bytes[size], bytes.size() - size, MSG_NOSIGNAL);
      if (sent < 0) return false;
      size += sent;
    }
    return true;
  }
  // False if the other end's kernel has no room for all that was sent.
  bool AwaitDelivery() const {
    const Instant deadline = SystemClock().Now() + std::chrono::seconds(30);
    int bytes = 0;
    do {
      std::this_thread::yield();
      PCHECK(ioctl(socket_, TIOCOUTQ, &bytes) == 0);
    } while (bytes > 0 && SystemClock().Now() < deadline);
    return bytes == 0;
  }
  void EndSending() const { shutdown(socket_, SHUT_WR); }

  // Fewer if the connection ends first.
  std::string Read(size_t count) const {
    std::string bytes(count, '\0');
    size_t size = 0;
    for (ssize_t got = 0; size < count && (got = read(socket_, &bytes[size], count - size)) > 0;) {
      size += got;
    }
    return bytes.substr(0, size);
  }

  bool Answers() const { return Send("PING\n") && Read(7) == "+PONG\r\n"; }

 private:
  const int socket_;
};

std::string Repeated(const std::string& text, size_t count) {
  std::string all;
  while (count-- > 0) all += text;
  return all;
}

class RedisPort : public testing::Test {
 protected:
  uint16_t Start(ConnectionLimits limits = {}) {
    server = *Server::Listen({"127.0.0.1", 0}, PortKind::kClusterNode, limits);
    server->Start(1, [this](asio::io_context&) { return node.NewBackend(); });
    return server->address().port;
  }

  FakeNode node;
  std::unique_ptr<Server> server;
};

TEST_F(RedisPort, ATakenPortIsAnError) {
  const auto second = Server::Listen({"127.0.0.1", Start()}, PortKind::kPlain);
  EXPECT_THAT(second.status().ToString(), HasSubstr("already in use"));
}

TEST_F(RedisPort, ServesAClientThatSendsAllBeforeItReads) {
  const Peer peer(Start());
  const std::string word(1000, 'x');
  ASSERT_TRUE(peer.Send(Repeated("ECHO " + word + "\n", 20'000)));
  peer.EndSending();
  EXPECT_TRUE(peer.Read(30 * kMiB) == Repeated("$1000\r\n" + word + "\r\n", 20'000));
}

TEST_F(RedisPort, GoesOnAtThePaceOfASlowReader) {
  const Peer peer(Start({.max_unsent_bytes = kKiB}));
  peer.Send("SETRANGE b 999999 x\n" + Repeated("GET b\n", 30) + "QUIT\n");
  EXPECT_EQ(peer.Read(40 * kMiB).size(), 10 + 30 * 1'000'012 + 5);
}

// Too slowly for the socket to count as writable within the time-out.
TEST_F(RedisPort, KeepsAClientThatReadsATrickle) {
  const Peer peer(Start({.stall_timeout = std::chrono::seconds(2)}));
  peer.Send("SETRANGE b 999999 x\n" + Repeated("GET b\n", 30) + "QUIT\n");
  size_t bytes = 0;
  for (int sip = 0; sip < 25; ++sip) {
    bytes += peer.Read(32 * kKiB).size();
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
  }
  EXPECT_EQ(bytes + peer.Read(40 * kMiB).size(), 10 + 30 * 1'000'012 + 5);
}

TEST_F(RedisPort, PacesAMasterBeforeItsRepliesFillTheBuffers) {
  const uint16_t port = Start({.max_held_bytes = 32 * kMiB});
  const Peer master(port);
  master.Send("CLUSTER PROXY " + std::to_string(Raw(node.map->cluster_id)) +
              "\nSETRANGE b 999999 x\n" + Repeated("GET b\n", 100) + "QUIT\n");
  // The port's one thread takes turns, so the master's requests have gone as far as they can.
  const Peer other(port);
  for (int turn = 0; turn < 200; ++turn) ASSERT_TRUE(other.Answers());
  EXPECT_EQ(master.Read(110 * kMiB).size(), 5 + 10 + 100 * 1'000'012 + 5);
}

TEST_F(RedisPort, DropsAClientThatNeverReads) {
  const uint16_t port =
      Start({.max_unsent_bytes = kMiB, .stall_timeout = std::chrono::milliseconds(50)});
  const Peer peer(port);
  const std::string requests = Repeated("ECHO " + std::string(1000, 'x') + "\n", 1000);
  size_t sent = 0;
  while (peer.Send(requests)) ASSERT_LT(sent += requests.size(), 100 * kMiB);
  EXPECT_TRUE(Peer(port).Answers());
}

TEST_F(RedisPort, DropsTheClientThatFillsTheBuffers) {
  const uint16_t port = Start({.max_held_bytes = 4 * kMiB});
  const std::string echo = "*2\r\n$4\r\nECHO\r\n$60000000\r\n";
  const Peer greedy(port);
  greedy.Send(echo + std::string(5 * kMiB, 'x'));
  EXPECT_THAT(greedy.Read(kKiB), StartsWith("-ERR the server's buffers for clients are full"));

  const Peer modest(port);
  modest.Send("*3\r\n$3\r\nSET\r\n$1\r\nb\r\n$900000\r\n" + std::string(900'000, 'x') + "\r\n");
  EXPECT_EQ(modest.Read(5), "+OK\r\n");
}

TEST_F(RedisPort, TurnsAwayClientsPastTheLimitUntilOneLeaves) {
  const uint16_t port = Start({.max_clients = 1});
  {
    const Peer first(port);
    EXPECT_EQ(Peer(port).Read(kKiB), "-ERR max number of clients reached\r\n");
    EXPECT_TRUE(first.Answers());
  }
  while (!Peer(port).Answers()) std::this_thread::yield();
}

TEST_F(RedisPort, AClientThatIsStillSendingGetsItsProtocolError) {
  const Peer peer(Start());
  EXPECT_TRUE(peer.Send("*1\r\n$99999999999\r\n" + std::string(20 * kMiB, 'x')));
  EXPECT_THAT(peer.Read(kKiB), StartsWith("-ERR Protocol error: invalid bulk length"));
}

TEST_F(RedisPort, AJobMayEndOnAnotherThreadEvenWhileThePortCloses) {
  std::promise<Job*> first;
  std::promise<Job*> second;
  node.finish = [&](Job& job) { (node.jobs == 1 ? first : second).set_value(&job); };
  const Peer peer(Start());
  peer.Send("INCR b\n");
  first.get_future().get()->Finish();
  EXPECT_EQ(peer.Read(4), ":1\r\n");

  peer.Send("INCR b\n");
  Job* const job = second.get_future().get();
  std::thread closer([this] { server.reset(); });
  EXPECT_EQ(peer.Read(4), "");
  job->Finish();
  closer.join();
}

TEST_F(RedisPort, AHeldBatchCanStillFailAfterAnotherHasUsedItsBuffers) {
  std::promise<Job*> held;
  node.finish = [&](Job& job) {
    job.OnHeld();
    node.jobs == 1 ? held.set_value(&job) : job.Finish();
  };
  const uint16_t port = Start();
  const Peer waiting(port);
  waiting.Send("INCR b\nECHO e\nINCR c\n");
  Job* const job = held.get_future().get();
  const Peer next(port);
  next.Send("ECHO other\nINCR c\n");
  EXPECT_EQ(next.Read(15), "$5\r\nother\r\n:2\r\n");

  job->Fail(1, {.kind = Failure::Kind::kMoved, .resp_address = "s:1"});
  job->Finish();
  waiting.Send("INCR b\nQUIT\n");
  EXPECT_EQ(waiting.Read(kKiB), ":1\r\n$1\r\ne\r\n-MOVED 7365 s:1\r\n:2\r\n+OK\r\n");
}

// Two of these do not fit into one read.
std::string LogMessage(char mark) {
  const std::string log = "log" + std::string(kSmallestRead / 2, mark);
  ByteBuffer request;
  ReplyWriter(request, Protocol::kResp2).Bulks({{"CLUSTER", "LOG", log}});
  return std::string(request.view());
}

TEST_F(RedisPort, ReadsOnlyThePeersLogWhileItIsFullOfRequests) {
  std::promise<Job*> first;
  node.finish = [&](Job& job) {
    node.log_marks += 'j';
    node.jobs == 1 ? first.set_value(&job) : job.Finish();
  };
  const uint16_t port = Start({.max_held_bytes = 4 * kKiB});
  const Peer primary(port);
  const auto send_log = [&](const std::string& mark) {
    primary.Send("CLUSTER LOG log" + mark + "\n");
    return primary.Answers();
  };
  ASSERT_TRUE(send_log("1"));

  const Peer waiting(port);
  const Peer late(port);
  ASSERT_TRUE(late.Answers());
  waiting.Send("SET b " + std::string(2 * kKiB, 'x') + "\n");
  Job* const job = first.get_future().get();
  late.Send("STRLEN b\n");
  EXPECT_TRUE(late.AwaitDelivery());
  EXPECT_TRUE(send_log("2") && send_log("3"));

  job->Finish();
  EXPECT_EQ(waiting.Read(5), "+OK\r\n");
  EXPECT_EQ(late.Read(7), ":2048\r\n");
  server.reset();
  EXPECT_EQ(node.log_marks, "1j23j");
}

TEST_F(RedisPort, ClosesWhileAClientIsPostponed) {
  std::promise<Job*> first;
  node.finish = [&](Job& job) { node.jobs == 1 ? first.set_value(&job) : job.Finish(); };
  const uint16_t port = Start({.max_held_bytes = 4 * kKiB});
  const Peer primary(port);
  const Peer late(port);
  const Peer waiting(port);
  primary.Send("CLUSTER LOG log\n");
  ASSERT_TRUE(primary.Answers() && late.Answers());
  waiting.Send("SET b " + std::string(2 * kKiB, 'x') + "\n");
  Job* const job = first.get_future().get();
  late.Send("INCR c\n");
  EXPECT_TRUE(late.AwaitDelivery() && primary.Answers() && primary.Answers());

  std::thread closer([this] { server.reset(); });
  EXPECT_EQ(late.Read(4), "");
  job->Finish();
  closer.join();
  EXPECT_EQ(node.jobs, 1);
}

TEST_F(RedisPort, ReadsAllThatHasArrivedOfAPeersLogInOneTurn) {
  std::latch busy(1);
  std::latch go_on(1);
  node.finish = [&](Job& job) {
    node.log_marks.clear();
    busy.count_down();
    go_on.wait();
    job.Finish();
  };
  const uint16_t port = Start();
  const Peer primaries[] = {Peer(port), Peer(port)};
  for (const Peer& primary : primaries) {
    primary.Send(Repeated(LogMessage('.'), 40));  // Opens TCP's window.
    ASSERT_TRUE(primary.Answers());
  }

  const Peer client(port);
  client.Send("INCR b\n");
  busy.wait();
  primaries[0].Send(Repeated(LogMessage('a'), 2));
  primaries[1].Send(Repeated(LogMessage('b'), 2));
  for (const Peer& primary : primaries) {
    EXPECT_TRUE(primary.AwaitDelivery()) << "net.ipv4.tcp_rmem allows less than its default";
  }
  go_on.count_down();
  for (const Peer& primary : primaries) EXPECT_TRUE(primary.Answers());
  server.reset();
  EXPECT_THAT(node.log_marks, testing::AnyOf("aabb", "bbaa"));
}

TEST(ThreadPolicy, SpreadsWhenOneThreadIsCrowdedAndPacksWhenAllAreSlack) {
  EXPECT_EQ(ThreadsFor(0.9, 1, 6), 2);
  EXPECT_EQ(ThreadsFor(0.9, 4, 6), 6);
  EXPECT_EQ(ThreadsFor(0.4, 4, 6), 4);
  EXPECT_EQ(ThreadsFor(0.1, 3, 6), 2);
  EXPECT_EQ(ThreadsFor(0.0, 1, 6), 1);
}

// A port whose connections change threads at every review.
class RestlessPort : public RedisPort {
 protected:
  RestlessPort() {
    node.finish = [this](Job& job) {
      threads_seen.insert(std::this_thread::get_id());
      job.Finish();
    };
    server = *Server::Listen({"127.0.0.1", 0}, PortKind::kClusterNode);
    server->SetThreadPolicy([this](double, size_t serving, size_t available) {
      ++reviews;
      return serving % available + 1;
    });
    server->Start(3, [this](asio::io_context&) { return node.NewBackend(); });
  }
  ~RestlessPort() override { server.reset(); }

  std::set<std::thread::id> threads_seen;
  std::atomic<int> reviews = 0;
};

TEST_F(RestlessPort, AConnectionTakesItsTransactionAndHalfARequestAlong) {
  const Peer peer(server->address().port);
  peer.Send("MULTI\nIN");
  ASSERT_EQ(peer.Read(5), "+OK\r\n");
  for (int count = 1; reviews < 8; ++count) {
    peer.Send("CR b\nEXEC\nMULTI\nIN");
    const std::string replies = "+QUEUED\r\n*1\r\n:" + std::to_string(count) + "\r\n+OK\r\n";
    ASSERT_EQ(peer.Read(replies.size()), replies);
  }
  server.reset();
  EXPECT_EQ(threads_seen.size(), 2);
}

TEST_F(RestlessPort, ClosesWhileConnectionsMove) {
  std::vector<std::jthread> clients;
  clients.reserve(8);
  std::atomic<int> served = 0;
  for (int i = 0; i < 8; ++i) {
    clients.emplace_back([&served, port = server->address().port] {
      const Peer peer(port);
      served += peer.Answers() ? 1 : 0;
      while (peer.Answers()) std::this_thread::yield();
    });
  }
  while (served < 8) std::this_thread::yield();
  for (const int before = reviews; reviews == before;) std::this_thread::yield();
  EXPECT_EQ(server->client_count(), 8);
  server.reset();
  clients.clear();  // Each has seen its connection end.
}

}  // namespace
}  // namespace thermos::redis
