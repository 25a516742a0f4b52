#include "common/http/server.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <atomic>
#include <future>
#include <thread>
#include <vector>

#include "common/net/listener.h"

namespace thermos::http {
namespace {

using testing::EndsWith;
using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;

class HttpServer : public testing::Test {
 protected:
  HttpServer() {
    const auto slow = [this, released = release_.get_future().share()](const Request&) {
      ++slow_calls_;
      released.wait();
      return Response{.body = std::string(kSlowBytes, 'x') + "end"};
    };
    const auto refuse = [](const Request& request) {
      return request.authorization == "bad" ? std::optional(Response{401}) : std::nullopt;
    };
    const auto echo = [](const Request& request) {
      return Response{.body = request.authorization,
                      .headers = {{"X-Host", request.host}, {"X-Client", request.client}}};
    };
    server_ = Server::Start(address_,
                            {{"/fast", {[](const Request&) { return Response{.body = "ok\n"}; }}},
                             {"/echo", {.answer = echo, .may_block = true}},
                             {"/slow", {.answer = slow, .may_block = true, .refuse = refuse}}})
                  .value();
  }

  // Returns when the socket is open.
  std::unique_ptr<net::Socket> Send(const std::string& request) {
    auto socket = std::make_unique<net::Socket>(loop_, address_.ToString());
    socket->Send(request);
    EXPECT_TRUE(Await([&] { return socket->open(); }));
    return socket;
  }

  // All that arrives until the server ends the connection, which it must do without a reset.
  std::string ReadAll(net::Socket& socket) {
    ByteBuffer input;
    EXPECT_TRUE(Await([&] {
      while (socket.readable()) {
        if (!socket.Read(input, net::Stream::kReadBytes)) return true;
      }
      return false;
    }));
    EXPECT_EQ(socket.failure(), absl::OkStatus());
    return std::string(input.view());
  }

  std::string Fetch(const std::string& request) { return ReadAll(*Send(request)); }
  std::string Get(const std::string& path) { return Fetch("GET " + path + " HTTP/1.1\r\n\r\n"); }

  // Sooner than the server gives up on a client.
  bool Await(absl::FunctionRef<bool()> done) {
    return loop_.RunUntil(done, loop_.Now() + std::chrono::seconds(8));
  }

  static constexpr size_t kSlowBytes = 1 << 20;

  net::Loop loop_;
  const HostPort address_ = net::Listener::Bind({"127.0.0.1", 0}).value()->address();
  std::atomic<int> slow_calls_ = 0;
  std::unique_ptr<Server> server_;
  std::promise<void> release_;  // Its destruction releases too.
};

TEST_F(HttpServer, AnswersGetAndHead) {
  const std::string answer = Get("/fast?verbose");
  EXPECT_THAT(answer, StartsWith("HTTP/1.1 200 OK\r\n"));
  EXPECT_THAT(answer, HasSubstr("Content-Type: text/plain"));
  EXPECT_THAT(answer, EndsWith("\r\n\r\nok\n"));
  release_.set_value();
  EXPECT_THAT(Fetch("HEAD /slow HTTP/1.1\r\n\r\n"), EndsWith("\r\n\r\n"));
}

TEST_F(HttpServer, PassesHeadersBothWays) {
  EXPECT_THAT(Fetch("GET /echo HTTP/1.1\r\nhost: a:1\r\nAuthorization: b\r\n\r\n"),
              testing::AllOf(HasSubstr("X-Host: a:1\r\n"), HasSubstr("X-Client: 127.0.0.1\r\n"),
                             EndsWith("\r\n\r\nb")));
}

TEST_F(HttpServer, AnswersAClientThatHasEndedItsWrites) {
  const auto socket = Send("GET /fast HTTP/1.1\r\n\r\n");
  socket->EndWrites();
  EXPECT_THAT(ReadAll(*socket), EndsWith("ok\n"));
}

TEST_F(HttpServer, AnswersOddRequestsWithoutAReset) {
  EXPECT_THAT(Fetch("GET /fast HTTP/1.0\r\n\r\n"), StartsWith("HTTP/1.1 200 "));
  EXPECT_THAT(Get("/<script>"),
              testing::AllOf(StartsWith("HTTP/1.1 404 "), Not(HasSubstr("script"))));
  const std::string filler(99999, 'x');
  EXPECT_THAT(Fetch("POST /slow HTTP/1.1\r\nContent-Length: 99999\r\n\r\n" + filler),
              StartsWith("HTTP/1.1 405 "));
  EXPECT_THAT(Fetch("GET /fast HTTP/1.1\r\nCookie: " + filler), StartsWith("HTTP/1.1 431 "));
  for (const char* other : {"PING\r\n\r\n", "\r\n\r\n", "\x16\x03\x01"}) {
    EXPECT_THAT(Fetch(other), StartsWith("HTTP/1.1 400 "));
  }
}

TEST_F(HttpServer, IdleAndSlowClientsKeepNoProbeOut) {
  std::vector<std::unique_ptr<net::Socket>> idle(200);
  for (size_t i = 0; i < idle.size(); ++i) idle[i] = Send(i % 2 == 0 ? "" : "GET /fa");
  EXPECT_THAT(Get("/fast"), EndsWith("ok\n"));
  EXPECT_EQ(ReadAll(*idle[0]), "");
}

TEST_F(HttpServer, ABlockedRouteHoldsUpNoOther) {
  std::vector<std::unique_ptr<net::Socket>> waiting(16);
  for (auto& socket : waiting) socket = Send("GET /slow HTTP/1.1\r\n\r\n");
  EXPECT_THAT(Get("/fast"), EndsWith("ok\n"));
  EXPECT_THAT(Get("/slow"), StartsWith("HTTP/1.1 503 "));
  EXPECT_THAT(Fetch("GET /slow HTTP/1.1\r\nAuthorization: bad\r\n\r\n"),
              StartsWith("HTTP/1.1 401 "));
  EXPECT_THAT(Get("/echo"), StartsWith("HTTP/1.1 200 "));
  waiting.resize(8);
  release_.set_value();
  for (auto& socket : waiting) EXPECT_TRUE(ReadAll(*socket).ends_with("xend"));
}

TEST_F(HttpServer, StopsWhileARequestIsBlocked) {
  const auto waiting = Send("GET /slow HTTP/1.1\r\n\r\n");
  while (slow_calls_ == 0) Get("/fast");
  // The route returns only when the server has stopped serving.
  const std::jthread releasing([this] {
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
    release_.set_value();
  });
  server_.reset();
}

TEST_F(HttpServer, SaysWhatToDoAboutATakenPort) {
  EXPECT_THAT(Server::Start(address_, {}).status().ToString(), HasSubstr("--http_listen="));
}

}  // namespace
}  // namespace thermos::http
