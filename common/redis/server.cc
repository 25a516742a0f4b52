#include "common/redis/server.h"

#include <glog/logging.h>

#include <algorithm>
#include <asio/post.hpp>
#include <optional>

#include "common/process/program.h"
#include "common/process/resources.h"
#include "common/process/ticker.h"
#include "common/redis/connection.h"
#include "common/resp_server/crew.h"
#include "common/resp_server/worker.h"
#include "common/security/flags.h"
#include "common/security/identity.h"

namespace thermos::redis {
namespace {

// Each change of a primary raises one.
uint64_t SumOfEpochs(const ClusterMap& map) {
  uint64_t epochs = 0;
  for (const Group& group : map.groups) {
    for (const PrimaryRole& primary : group.primaries) epochs += Raw(primary.epoch);
  }
  return epochs;
}

using Tcp = asio::ip::tcp;

// For peers, files and gRPC's clients, which Redis clients must not starve.
constexpr size_t kReservedDescriptors = 1024;

// Accepting fails when the process is out of descriptors, and would fail again at once.
constexpr auto kAcceptPause = std::chrono::milliseconds(100);

// A request can cross the end of an idle connection, but not an end that comes with a reply. So a
// drain gives busy clients this long to send one more.
constexpr auto kIdleGrace = std::chrono::milliseconds(250);
constexpr auto kDrainPollInterval = std::chrono::milliseconds(5);

size_t ClientsThatDescriptorsAllow(PortKind kind) {
  // A master's client that watches keys has a connection of its own to their server.
  const size_t per_client = kind == PortKind::kPlain ? 2 : 1;
  const size_t all = RaiseDescriptorLimit();
  return (all - std::min(kReservedDescriptors, all / 2)) / per_client;
}

// Accepts on a thread of its own.
class Listener final : public Server {
 public:
  ~Listener() override { StopAccepting(); }

  asio::error_code Bind(const HostPort& address, PortKind kind, const ConnectionLimits& limits) {
    asio::error_code error;
    const auto endpoints = Tcp::resolver(io_).resolve(address.host, std::to_string(address.port),
                                                      Tcp::resolver::numeric_service, error);
    if (error) return error;
    // A name such as localhost has addresses of both families, and more clients try IPv4.
    const auto ipv4 = std::find_if(endpoints.begin(), endpoints.end(), [](const auto& entry) {
      return entry.endpoint().address().is_v4();
    });
    const Tcp::endpoint endpoint = *(ipv4 == endpoints.end() ? endpoints.begin() : ipv4);
    if (acceptor_.open(endpoint.protocol(), error) ||
        acceptor_.set_option(Tcp::acceptor::reuse_address(true), error) ||
        acceptor_.bind(endpoint, error) ||
        acceptor_.listen(Tcp::acceptor::max_listen_connections, error)) {
      return error;
    }
    address_ = {address.host, acceptor_.local_endpoint().port()};
    const size_t max_clients = std::min(limits.max_clients, ClientsThatDescriptorsAllow(kind));
    state_.emplace(PortInfo{kind, address_.port, max_clients}, limits);
    return {};
  }

  const HostPort& address() const override { return address_; }
  size_t client_count() const override { return state_->sockets; }

  void ShowSettingsOf(std::function<std::shared_ptr<const ClusterMap>()> map) override {
    state_->port.has_disk_log = [map] {
      const std::shared_ptr<const ClusterMap> present = map();
      return present != nullptr && present->chains.size() == present->partition_count();
    };
    state_->port.is_async = [map] {
      const std::shared_ptr<const ClusterMap> present = map();
      return present != nullptr && present->settings.sync == SyncMode::kAsync;
    };
    state_->port.changes_of_primary = [map] {
      const std::shared_ptr<const ClusterMap> present = map();
      return present != nullptr ? SumOfEpochs(*present) : 0;
    };
    state_->port.eviction = [map = std::move(map)] {
      const std::shared_ptr<const ClusterMap> present = map();
      return present != nullptr ? present->settings.eviction : Eviction::kNone;
    };
  }

  void ShowFiguresOf(std::function<metrics::Figures()> figures) override {
    state_->port.figures = std::move(figures);
  }

  void SetThreadPolicy(ThreadPolicy policy) override { policy_ = std::move(policy); }

  void Start(int threads, const BackendFactory& make_backend) override {
    state_->certificates = security::ThisServer().identity.certificates;
    state_->port.tokens = security::ThisServer().tokens;
    if (state_->port.tokens != nullptr) state_->lobby.emplace();
    crew_.emplace(*state_, threads, policy_, make_backend);
    Accept();
    Tick();
    thread_ = std::thread([this] {
      NameThisThread("resp-accept");
      io_.run();
    });
  }

  void Drain(Instant deadline) override {
    StopAccepting();
    state_->draining = true;
    AwaitGoodbyes(std::min(deadline, SystemClock().Now() + kIdleGrace));
    crew_->EndIdleConnections();
    AwaitGoodbyes(deadline);
  }

 private:
  void StopAccepting() {
    if (!thread_.joinable()) return;
    // The last accept ends here, since it holds a socket of some worker.
    asio::post(io_, [this] {
      asio::error_code error;
      std::ignore = acceptor_.close(error);
      pause_.cancel();
      tick_.cancel();
      state_->pauses.Stop();
    });
    thread_.join();
  }

  void AwaitGoodbyes(Instant deadline) const {
    while (state_->sockets > state_->ended_sockets && SystemClock().Now() < deadline) {
      std::this_thread::sleep_for(kDrainPollInterval);
    }
  }

  void Tick() {
    if (!acceptor_.is_open()) return;
    state_->pauses.Tick(SystemClock().Now());
    tick_.expires_after(PauseDetector::kTickInterval);
    tick_.async_wait([this](const asio::error_code&) { Tick(); });
  }

  void Accept() {
    if (!acceptor_.is_open()) return;
    if (state_->lobby && state_->lobby->full()) return AcceptAfter(security::Lobby::kPauseWhenFull);
    Worker& worker = crew_->HomeOf(++accepted_);
    acceptor_.async_accept(worker.io(), [this, &worker](asio::error_code error, TcpSocket socket) {
      if (!acceptor_.is_open()) return;
      if (error) {
        LOG_EVERY_T(WARNING, 10) << "Cannot accept a Redis client: " << error.message();
        return AcceptAfter(kAcceptPause);
      }
      Admit(worker, Socket(std::move(socket)));
      Accept();
    });
  }

  void AcceptAfter(Duration pause) {
    pause_.expires_after(pause);
    pause_.async_wait([this](const asio::error_code&) { Accept(); });
  }

  void Admit(Worker& worker, Socket socket) {
    if (state_->sockets >= state_->port.info().max_clients) {
      ++state_->port.rejected_connections;
      Tune(socket);
      SendQueue().Send(socket, "-ERR max number of clients reached\r\n");
      return;
    }
    ++state_->sockets;
    if (state_->lobby) state_->lobby->Enter(socket.native_handle());
    asio::post(worker.io(), [&worker, number = accepted_, socket = std::move(socket)]() mutable {
      worker.Adopt(std::make_shared<Connection>(worker, number, std::move(socket)));
    });
  }

  HostPort address_;
  std::optional<PortState> state_;
  ThreadPolicy policy_ = ThreadsFor;
  std::optional<Crew> crew_;
  size_t accepted_ = 0;
  asio::io_context io_{1};
  Tcp::acceptor acceptor_{io_};
  asio::steady_timer pause_{io_};
  asio::steady_timer tick_{io_};
  std::thread thread_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Server>> Server::Listen(const HostPort& address, PortKind kind,
                                                       ConnectionLimits limits) {
  auto listener = std::make_unique<Listener>();
  const asio::error_code error = listener->Bind(address, kind, limits);
  if (!error) return listener;
  return absl::UnavailableError(
      "cannot listen on " + address.ToString() + ": " + error.message() +
      (error == asio::error::address_in_use ? "; stop what has the port, or choose another" : ""));
}

std::unique_ptr<Server> ListenOrExit(std::string_view flag, PortKind kind,
                                     ConnectionLimits limits) {
  if (flag.empty()) return nullptr;
  const HostPort address = FlagOrExit("resp_listen", ParseHostPort(flag));
  security::CheckListenOrExit("resp_listen", address);
  return FlagOrExit("resp_listen", Server::Listen(address, kind, limits));
}

}  // namespace thermos::redis
