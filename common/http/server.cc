#include "common/http/server.h"

#include <glog/logging.h>
#include <microhttpd.h>
#include <sys/socket.h>

#include <list>
#include <optional>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "common/http/connection.h"
#include "common/net/listener.h"
#include "common/security/browser_tls.h"

namespace thermos::http {
namespace {

// Far more than scrapers, probes and consoles use. One more takes the place of the oldest.
constexpr size_t kMaxConnections = 64;
constexpr size_t kMaxBlockedRequests = 16;  // For each route.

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
  for (const auto& [name, value] : response.headers) {
    MHD_add_response_header(made.get(), name.c_str(), value.c_str());
  }
  return MHD_queue_response(connection, response.status, made.get());
}

std::string HeaderOf(MHD_Connection* connection, const char* name) {
  const char* const value = MHD_lookup_connection_value(connection, MHD_HEADER_KIND, name);
  return value != nullptr ? value : "";
}

// libmicrohttpd runs on the loop, without threads or a listening socket of its own.
class MicrohttpdServer final : public Server, private net::Loop::Watcher {
 public:
  MicrohttpdServer(std::unique_ptr<net::Listener> listener, Routes routes,
                   security::CertificateSource certificates)
      : routes_(std::move(routes)),
        certificates_(security::ForBrowsers(std::move(certificates))),
        listener_(std::move(listener)) {
    daemon_ = MHD_start_daemon(MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET | MHD_ALLOW_SUSPEND_RESUME,
                               0, nullptr, nullptr, &OnRequest, this, MHD_OPTION_NOTIFY_CONNECTION,
                               &OnConnection, this, MHD_OPTION_END);
    PCHECK(daemon_ != nullptr) << "cannot start libmicrohttpd";
    loop_.Watch(MHD_get_daemon_info(daemon_, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd, *this);
    listener_->StartPlain(loop_, [this](int descriptor) { Admit(descriptor); });
    for (const auto& [path, route] : routes_) {
      if (route.may_block) route_threads_[path].loop.Start("http-blocking");
    }
    loop_.Start("http");
  }

  ~MicrohttpdServer() override {
    loop_.Stop();
    route_threads_.clear();
    connections_.clear();
    // The library aborts if it is stopped with a connection suspended.
    for (const auto& [connection, response] : blocked_) {
      if (!response) MHD_resume_connection(connection);
    }
    MHD_stop_daemon(daemon_);
  }

 private:
  struct RouteThread {
    net::Loop loop;
    size_t requests = 0;  // That run or wait there.
  };

  void Admit(int descriptor) {
    if (connections_.size() == kMaxConnections) connections_.pop_front();
    const auto place = connections_.emplace(connections_.end());
    place->emplace(loop_, descriptor,
                   Connection::Options{.certificates = certificates_,
                                       .serve = [this, place](int end) { Serve(end, **place); },
                                       .end = [this, place] { connections_.erase(place); }});
  }

  // If the library fails, it closes the descriptor, which ends the connection.
  void Serve(int descriptor, const Connection& connection) {
    requests_[descriptor] = {.secure = connection.secure(),
                             .client = connection.client_address().host};
    const sockaddr unnamed{.sa_family = AF_UNIX};
    MHD_add_connection(daemon_, descriptor, &unnamed, sizeof unnamed);
    Run();
  }

  void OnEvents(uint32_t /*events*/) override { Run(); }

  void Run() {
    MHD_run(daemon_);
    if (MHD_UNSIGNED_LONG_LONG millis = 0; MHD_get_timeout(daemon_, &millis) == MHD_YES) {
      next_run_.RingWithin(std::chrono::milliseconds(millis));
    }
  }

  static int DescriptorOf(MHD_Connection* connection) {
    return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
  }

  static void OnConnection(void* self, MHD_Connection* connection, void** /*context*/,
                           MHD_ConnectionNotificationCode event) {
    if (event != MHD_CONNECTION_NOTIFY_CLOSED) return;
    auto& server = *static_cast<MicrohttpdServer*>(self);
    server.blocked_.erase(connection);
    server.requests_.erase(DescriptorOf(connection));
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
    Request request = requests_.at(DescriptorOf(connection));
    request.host = HeaderOf(connection, "Host");
    request.authorization = HeaderOf(connection, "Authorization");
    if (route->second.refuse) {
      if (std::optional<Response> refusal = route->second.refuse(request)) return refusal;
    }
    if (!route->second.may_block) return route->second.answer(request);

    RouteThread& thread = route_threads_.at(path);
    if (thread.requests == kMaxBlockedRequests) {
      return Response{503, "earlier requests still wait\n"};
    }
    ++thread.requests;
    blocked_.emplace(connection, std::nullopt);
    MHD_suspend_connection(connection);
    thread.loop.Post([this, connection, route, &thread, request = std::move(request)] {
      loop_.Post([this, connection, &thread, response = route->second.answer(request)]() mutable {
        --thread.requests;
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

  const Routes routes_;
  const security::CertificateSource certificates_;
  net::Loop loop_;
  std::map<std::string, RouteThread> route_threads_;  // By path.
  const std::unique_ptr<net::Listener> listener_;
  MHD_Daemon* daemon_ = nullptr;
  net::Timer next_run_{loop_, [this] { Run(); }};
  std::list<std::optional<Connection>> connections_;  // The oldest first.
  // What the library cannot know of each request, by the library's descriptor.
  std::map<int, Request> requests_;
  // Requests for routes that may block. Each is suspended until it has its response.
  std::map<MHD_Connection*, std::optional<Response>> blocked_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Server>> Server::Start(const HostPort& address, Routes routes,
                                                      security::CertificateSource certificates) {
  absl::StatusOr<std::unique_ptr<net::Listener>> listener = net::Listener::Bind(address);
  if (listener.ok()) {
    return std::make_unique<MicrohttpdServer>(*std::move(listener), std::move(routes),
                                              std::move(certificates));
  }
  const absl::string_view cause = listener.status().message();
  return absl::UnavailableError(absl::StrCat(
      cause, absl::StrContains(cause, "in use") ? ", or turn it off with --http_listen=" : ""));
}

}  // namespace thermos::http
