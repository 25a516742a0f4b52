#include "common/redis/server.h"

#include <arpa/inet.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/socket.h>
#include <unistd.h>

#include <latch>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "tests/unit/cacheserver/commands/fake_node.h"

namespace thermos::redis {
namespace {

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

// Two loops, each with a node of its own.
class RedisPort : public testing::Test {
 protected:
  ~RedisPort() override {
    for (const auto& loop : loops) loop->Stop();
  }

  uint16_t Start(size_t max_clients = Server::kMaxClients) {
    server.emplace(net::Listener::Bind({"127.0.0.1", 0}).value(), PortKind::kClusterNode, memory,
                   max_clients);
    server->Start(loops, [this](size_t i) {
      return NewNodeBackend(nodes[i], *loops[i], memory, DialNobody());
    });
    for (const auto& loop : loops) loop->Start("test");
    return server->port().info().number;
  }

  net::ClientMemory memory{1024 * kMiB};
  FakeNode nodes[2];
  const net::Loops loops = net::MakeLoops(2);
  std::optional<Server> server;
};

TEST_F(RedisPort, ServesAClientThatSendsAllBeforeItReads) {
  const Peer peer(Start());
  const std::string word(1000, 'x');
  ASSERT_TRUE(peer.Send(Repeated("ECHO " + word + "\n", 20'000)));
  peer.EndSending();
  EXPECT_TRUE(peer.Read(30 * kMiB) == Repeated("$1000\r\n" + word + "\r\n", 20'000));
}

TEST_F(RedisPort, TurnsAwayClientsPastTheLimitUntilOneLeaves) {
  const uint16_t port = Start(/*max_clients=*/1);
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

TEST_F(RedisPort, ADrainEndsBusyClientsBetweenRequestsAndWaitsForATransaction) {
  const uint16_t port = Start();
  const Peer in_transaction(port);
  in_transaction.Send("MULTI\n");
  ASSERT_EQ(in_transaction.Read(5), "+OK\r\n");
  std::vector<std::jthread> clients(8);
  std::latch served(std::ssize(clients));
  for (std::jthread& client : clients) {
    client = std::jthread([&served, port] {
      const Peer peer(port);
      EXPECT_TRUE(peer.Answers());
      served.count_down();
      while (peer.Answers()) std::this_thread::yield();
    });
  }
  served.wait();
  const std::jthread drain([this] { server->Drain(Instant::max()); });
  clients.clear();  // Each has seen its connection end.
  in_transaction.Send("INCR b\nEXEC\n");
  EXPECT_EQ(in_transaction.Read(kKiB), "+QUEUED\r\n*1\r\n:1\r\n");
}

}  // namespace
}  // namespace thermos::redis
