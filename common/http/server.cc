#include "common/http/server.h"

#include <fcntl.h>
#include <glog/logging.h>
#include <microhttpd.h>
#include <sys/socket.h>

#include <algorithm>
#include <list>
#include <optional>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "common/net/listener.h"

namespace thermos::http {
namespace {

// From accepting to closing. Prometheus waits as long by default.
constexpr Duration kExchangeTimeout = std::chrono::seconds(10);
// Far more than scrapers and probes use. One more takes the place of the oldest.
constexpr size_t kMaxExchanges = 64;
constexpr size_t kMaxBlockedRequests = 16;

constexpr std::string_view kNotHttp =
    "HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\nthis port speaks plain HTTP/1.1\n";

// Whether the bytes that have arrived may be the start of a request: capitals, and then a space.
bool MayBeHttp(int descriptor) {
  char start[16];
  char* const end = start + std::max<ssize_t>(recv(descriptor, start, sizeof start, MSG_PEEK), 0);
  const char* const other = std::find_if_not(start, end, absl::ascii_isupper);
  return other == end || *other == ' ';
}

MHD_Result Respond(MHD_Connection* connection, Response response) {
  const std::unique_ptr<MHD_Response, void (*)(MHD_Response*)> made(
      MHD_create_response_from_buffer(response.body.size(), response.body.data(),
                                      MHD_RESPMEM_MUST_COPY),
      MHD_destroy_response);
  if (made == nullptr) return MHD_NO;
  MHD_add_response_header(made.get(), "Content-Type", response.content_type);
  MHD_add_response_header(made.get(), "Allow", "GET, HEAD");
  MHD_add_response_header(made.get(), "Cache-Control", "no-store");
  MHD_add_response_header(made.get(), "Connection", "close");
  return MHD_queue_response(connection, response.status, made.get());
}

// libmicrohttpd runs on the loop, without threads or a listening socket of its own.
class MicrohttpdServer final : public Server, private net::Loop::Watcher {
 public:
  MicrohttpdServer(std::unique_ptr<net::Listener> listener, std::map<std::string, Route> routes)
      : routes_(std::move(routes)), listener_(std::move(listener)) {
    daemon_ = MHD_start_daemon(MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET | MHD_ALLOW_SUSPEND_RESUME,
                               0, nullptr, nullptr, &OnRequest, this, MHD_OPTION_NOTIFY_CONNECTION,
                               &OnConnection, this, MHD_OPTION_END);
    PCHECK(daemon_ != nullptr) << "cannot start libmicrohttpd";
    loop_.Watch(MHD_get_daemon_info(daemon_, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd, *this);
    listener_->StartPlain(loop_, [this](int descriptor) { Admit(descriptor); });
    blocking_loop_.Start("http-blocking");
    loop_.Start("http");
  }

  ~MicrohttpdServer() override {
    loop_.Stop();
    blocking_loop_.Stop();
    exchanges_.clear();
    // The library aborts if it is stopped with a connection suspended.
    for (const auto& [connection, response] : blocked_) {
      if (!response) MHD_resume_connection(connection);
    }
    MHD_stop_daemon(daemon_);
  }

 private:
  // One client's connection. The library gets a copy of the descriptor once a request begins. This
  // one stays open until the client hangs up, because closing with bytes unread would reset the
  // connection, and could lose the response.
  struct Exchange {
    explicit Exchange(int accepted) : descriptor(accepted), socket(accepted, nullptr, nullptr) {}
    ~Exchange() { shutdown(descriptor, SHUT_RDWR); }  // The library then closes its copy.

    const int descriptor;
    net::Socket socket;
    std::optional<net::Timer> deadline;
    bool began = false;
    int copy = -1;  // While the library has it.
  };
  using Exchanges = std::list<Exchange>;

  void Admit(int descriptor) {
    if (exchanges_.size() == kMaxExchanges) exchanges_.pop_front();
    const auto exchange = exchanges_.emplace(exchanges_.end(), descriptor);
    exchange->deadline.emplace(loop_, [this, exchange] { exchanges_.erase(exchange); });
    exchange->deadline->RingWithin(kExchangeTimeout);
    exchange->socket.set_handler([this, exchange] {
      if (!exchange->socket.readable() || exchange->copy >= 0) return;
      std::exchange(exchange->began, true) ? Drain(exchange) : Begin(exchange);
    });
    exchange->socket.Attach(loop_);
  }

  // The library would leave a client of Redis or of TLS without an answer.
  void Begin(Exchanges::iterator exchange) {
    if (!MayBeHttp(exchange->descriptor)) {
      exchange->socket.Send(kNotHttp);
      exchange->socket.EndWrites();
      return Drain(exchange);
    }
    net::Endpoint client;
    getpeername(exchange->descriptor, client.address(), &client.size);
    const int copy = fcntl(exchange->descriptor, F_DUPFD_CLOEXEC, 0);
    if (copy < 0 || MHD_add_connection(daemon_, copy, client.address(), client.size) != MHD_YES) {
      exchanges_.erase(exchange);
      return;
    }
    exchange->copy = copy;
    Run();
  }

  // A client that never pauses gets only so much of a turn, and is left to its deadline.
  void Drain(Exchanges::iterator exchange) {
    constexpr int kReadsPerEvent = 64;
    ByteBuffer ignored;
    for (int i = 0; i < kReadsPerEvent && exchange->socket.readable(); ++i, ignored.Truncate(0)) {
      if (exchange->socket.Read(ignored, net::Stream::kReadBytes)) continue;
      exchanges_.erase(exchange);
      return;
    }
  }

  void OnEvents(uint32_t /*events*/) override { Run(); }

  void Run() {
    MHD_run(daemon_);
    if (MHD_UNSIGNED_LONG_LONG millis = 0; MHD_get_timeout(daemon_, &millis) == MHD_YES) {
      next_run_.RingWithin(std::chrono::milliseconds(millis));
    }
  }

  static void OnConnection(void* self, MHD_Connection* connection, void** /*context*/,
                           MHD_ConnectionNotificationCode event) {
    if (event != MHD_CONNECTION_NOTIFY_CLOSED) return;
    auto& server = *static_cast<MicrohttpdServer*>(self);
    server.blocked_.erase(connection);
    const int copy =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    const auto exchange = std::ranges::find(server.exchanges_, copy, &Exchange::copy);
    if (exchange == server.exchanges_.end()) return;
    exchange->copy = -1;
    server.Drain(exchange);
  }

  static MHD_Result OnRequest(void* self, MHD_Connection* connection, const char* path,
                              const char* method, const char* /*version*/, const char* /*body*/,
                              size_t* /*body_bytes*/, void** /*context*/) {
    std::optional<Response> response =
        static_cast<MicrohttpdServer*>(self)->Answer(connection, method, path);
    return response ? Respond(connection, *std::move(response)) : MHD_YES;
  }

  // Gives nothing if it has suspended the connection. It is asked again when that is resumed.
  std::optional<Response> Answer(MHD_Connection* connection, std::string_view method,
                                 const char* path) {
    if (auto resumed = blocked_.extract(connection)) return std::move(resumed.mapped());
    if (method != "GET" && method != "HEAD") return Response{405, "use GET\n"};
    const auto route = routes_.find(path);
    if (route == routes_.end()) return NotFound();
    if (!route->second.may_block) return route->second.answer();
    if (blocked_.size() == kMaxBlockedRequests) {
      return Response{503, "earlier requests still wait\n"};
    }
    blocked_.emplace(connection, std::nullopt);
    MHD_suspend_connection(connection);
    blocking_loop_.Post([this, connection, route] {
      loop_.Post([this, connection, response = route->second.answer()]() mutable {
        blocked_[connection] = std::move(response);
        MHD_resume_connection(connection);
        Run();
      });
    });
    return std::nullopt;
  }

  Response NotFound() const {
    Response response{404, "the paths are:\n"};
    for (const auto& [path, route] : routes_) absl::StrAppend(&response.body, path, "\n");
    return response;
  }

  const std::map<std::string, Route> routes_;
  net::Loop loop_;
  net::Loop blocking_loop_;
  const std::unique_ptr<net::Listener> listener_;
  MHD_Daemon* daemon_ = nullptr;
  net::Timer next_run_{loop_, [this] { Run(); }};
  Exchanges exchanges_;  // The oldest first.
  // Requests for routes that may block. Each is suspended until it has its response.
  std::map<MHD_Connection*, std::optional<Response>> blocked_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Server>> Server::Start(const HostPort& address,
                                                      std::map<std::string, Route> routes) {
  absl::StatusOr<std::unique_ptr<net::Listener>> listener = net::Listener::Bind(address);
  if (listener.ok())
    return std::make_unique<MicrohttpdServer>(*std::move(listener), std::move(routes));
  const absl::string_view cause = listener.status().message();
  return absl::UnavailableError(absl::StrCat(
      cause, absl::StrContains(cause, "in use") ? ", or turn it off with --http_listen=" : ""));
}

}  // namespace thermos::http
