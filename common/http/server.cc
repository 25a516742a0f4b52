#include "common/http/server.h"

#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/post.hpp>
#include <asio/read_until.hpp>
#include <asio/steady_timer.hpp>
#include <asio/thread_pool.hpp>
#include <asio/write.hpp>
#include <deque>
#include <thread>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "common/process/ticker.h"

namespace thermos::http {
namespace {

using Tcp = asio::ip::tcp;

// Room for a browser's cookies.
constexpr size_t kMaxHeaderBytes = 16 << 10;
// From accepting to closing. Prometheus waits as long by default.
constexpr auto kExchangeTimeout = std::chrono::seconds(10);
// Far more than scrapers and probes use. One more takes the place of the oldest.
constexpr size_t kMaxExchanges = 64;
constexpr size_t kMaxBlockedExchanges = 16;
// Accepting fails when the process is out of descriptors, and would fail again at once.
constexpr auto kAcceptPause = std::chrono::milliseconds(100);

// One connection. It lives for as long as an operation on it is under way.
struct Exchange {
  explicit Exchange(Tcp::socket accepted)
      : socket(std::move(accepted)), deadline(socket.get_executor(), kExchangeTimeout) {}

  void Close() {
    asio::error_code error;
    std::ignore = socket.close(error);
  }

  Tcp::socket socket;
  asio::steady_timer deadline;
  std::string bytes;  // The request, then the response.
  bool wants_body = true;
};

using ExchangePtr = std::shared_ptr<Exchange>;

// Closing with bytes unread would reset the connection, and could lose the response.
void AwaitHangUp(const ExchangePtr& exchange) {
  exchange->socket.async_read_some(asio::buffer(exchange->bytes),
                                   [exchange](const asio::error_code& error, size_t /*bytes*/) {
                                     if (!error) AwaitHangUp(exchange);
                                   });
}

void Respond(const ExchangePtr& exchange, const Response& response) {
  exchange->bytes =
      absl::StrCat("HTTP/1.1 ", response.status, "\r\nContent-Type: ", response.content_type,
                   "\r\nContent-Length: ", response.body.size(),
                   "\r\nAllow: GET, HEAD\r\nCache-Control: no-store\r\nConnection: close\r\n\r\n");
  if (exchange->wants_body) exchange->bytes += response.body;
  asio::async_write(exchange->socket, asio::buffer(exchange->bytes),
                    [exchange](asio::error_code error, size_t /*bytes*/) {
                      if (error || exchange->socket.shutdown(Tcp::socket::shutdown_send, error)) {
                        return;
                      }
                      AwaitHangUp(exchange);
                    });
}

class AsioServer final : public Server {
 public:
  explicit AsioServer(std::map<std::string, Route> routes) : routes_(std::move(routes)) {}

  ~AsioServer() override {
    io_.stop();
    if (thread_.joinable()) thread_.join();
  }

  asio::error_code Listen(const HostPort& address) {
    asio::error_code error;
    const auto found = Tcp::resolver(io_).resolve(address.host, std::to_string(address.port),
                                                  Tcp::resolver::numeric_service, error);
    if (error) return error;
    // Of a name's addresses, the one that most clients try.
    Tcp::endpoint endpoint = *found.begin();
    for (const auto& entry : found) {
      if (!endpoint.address().is_v4() && entry.endpoint().address().is_v4()) endpoint = entry;
    }
    if (acceptor_.open(endpoint.protocol(), error) ||
        acceptor_.set_option(Tcp::acceptor::reuse_address(true), error) ||
        acceptor_.bind(endpoint, error) ||
        acceptor_.listen(Tcp::acceptor::max_listen_connections, error)) {
      return error;
    }
    Accept();
    thread_ = std::thread([this] {
      NameThisThread("http");
      io_.run();
    });
    return {};
  }

 private:
  void Accept() {
    acceptor_.async_accept([this](const asio::error_code& error, Tcp::socket socket) {
      if (error) {
        pause_.expires_after(kAcceptPause);
        return pause_.async_wait([this](const asio::error_code& /*error*/) { Accept(); });
      }
      Admit(std::make_shared<Exchange>(std::move(socket)));
      Accept();
    });
  }

  void Admit(const ExchangePtr& exchange) {
    std::erase_if(exchanges_, [](const auto& each) { return each.expired(); });
    if (exchanges_.size() == kMaxExchanges) {
      exchanges_.front().lock()->Close();
      exchanges_.pop_front();
    }
    exchanges_.push_back(exchange);
    exchange->deadline.async_wait([weak = exchanges_.back()](const asio::error_code& /*error*/) {
      if (const ExchangePtr late = weak.lock()) late->Close();
    });
    asio::async_read_until(
        exchange->socket, asio::dynamic_buffer(exchange->bytes, kMaxHeaderBytes), "\r\n\r\n",
        [this, exchange](const asio::error_code& error, size_t /*bytes*/) {
          if (error == asio::error::not_found) {
            Respond(exchange, {"431 Request Header Fields Too Large", "the limit is 16 KiB\n"});
          } else if (!error) {
            Dispatch(exchange);
          }
        });
  }

  void Dispatch(const ExchangePtr& exchange) {
    const std::string line = exchange->bytes.substr(0, exchange->bytes.find('\r'));
    const std::vector<std::string> words = absl::StrSplit(line, absl::MaxSplits(' ', 2));
    if (words.size() != 3 || !words[2].starts_with("HTTP/1.")) {
      return Respond(exchange, {"400 Bad Request", "this port speaks plain HTTP/1.1\n"});
    }
    exchange->wants_body = words[0] != "HEAD";
    if (words[0] != "GET" && words[0] != "HEAD") {
      return Respond(exchange, {"405 Method Not Allowed", "use GET\n"});
    }
    const auto route = routes_.find(words[1].substr(0, words[1].find('?')));
    if (route == routes_.end()) return Respond(exchange, NotFound());
    if (!route->second.may_block) return Respond(exchange, route->second.answer());
    AnswerLater(exchange, route->second);
  }

  // The second thread hands its pointer back, so that only the first destroys an exchange.
  void AnswerLater(ExchangePtr exchange, const Route& route) {
    if (blocked_ == kMaxBlockedExchanges) {
      return Respond(exchange, {"503 Service Unavailable", "earlier requests still wait\n"});
    }
    ++blocked_;
    asio::post(second_thread_, [this, &route, exchange = std::move(exchange)]() mutable {
      asio::post(io_, [this, exchange = std::move(exchange), response = route.answer()] {
        --blocked_;
        Respond(exchange, response);
      });
    });
  }

  Response NotFound() const {
    Response response{"404 Not Found", "the paths are:\n"};
    for (const auto& [path, route] : routes_) absl::StrAppend(&response.body, path, "\n");
    return response;
  }

  const std::map<std::string, Route> routes_;
  asio::io_context io_{1};
  Tcp::acceptor acceptor_{io_};
  asio::steady_timer pause_{io_};
  std::deque<std::weak_ptr<Exchange>> exchanges_;  // The oldest first.
  size_t blocked_ = 0;
  asio::thread_pool second_thread_{1};
  std::thread thread_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Server>> Server::Start(const HostPort& address,
                                                      std::map<std::string, Route> routes) {
  auto server = std::make_unique<AsioServer>(std::move(routes));
  const asio::error_code error = server->Listen(address);
  if (!error) return server;
  return absl::UnavailableError(absl::StrCat(
      "cannot listen on ", address.ToString(), ": ", error.message(),
      error == asio::error::address_in_use
          ? "; stop what has the port, choose another, or turn it off with --http_listen="
          : ""));
}

}  // namespace thermos::http
