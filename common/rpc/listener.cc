#include "common/rpc/listener.h"

#include <glog/logging.h>
#include <netinet/tcp.h>

#include <asio/ip/tcp.hpp>
#include <asio/ip/v6_only.hpp>
#include <asio/steady_timer.hpp>
#include <set>
#include <thread>
#include <tuple>
#include <utility>
#include <vector>

#include "common/process/resources.h"
#include "common/process/ticker.h"

namespace thermos::rpc {
namespace {

using Tcp = asio::ip::tcp;

// Accepting fails when the process is out of descriptors, and would fail again at once.
constexpr Duration kPauseAfterFailure = std::chrono::milliseconds(100);

// gRPC's pings cannot pass a reply that is stuck, so TCP ends a connection whose client has
// taken nothing, or answered no probe, for twenty seconds.
constexpr std::pair<int, int> kSilenceLimits[] = {
    {TCP_USER_TIMEOUT, 20'000}, {TCP_KEEPIDLE, 10}, {TCP_KEEPINTVL, 5}};

class TcpListener final : public Listener {
 public:
  ~TcpListener() override {
    io_.stop();
    if (thread_.joinable()) thread_.join();
  }

  asio::error_code Bind(const HostPort& address) {
    asio::error_code error;
    const auto found =
        Tcp::resolver(io_).resolve(address.host, "0", Tcp::resolver::numeric_service, error);
    port_ = address.port;
    std::set<asio::ip::address> tried;  // A name may list one twice.
    for (const auto& entry : found) {
      if (!tried.insert(entry.endpoint().address()).second) continue;
      const Tcp::endpoint endpoint(entry.endpoint().address(), port_);
      Tcp::acceptor acceptor(io_);
      if (acceptor.open(endpoint.protocol(), error) ||
          (endpoint.address().is_v6() && acceptor.set_option(asio::ip::v6_only(false), error)) ||
          acceptor.set_option(Tcp::acceptor::reuse_address(true), error) ||
          acceptor.bind(endpoint, error) ||
          acceptor.listen(Tcp::acceptor::max_listen_connections, error)) {
        // Clients of that name would reach now this server and now the other.
        if (error == asio::error::address_in_use && address.port != 0) return error;
        continue;
      }
      port_ = acceptor.local_endpoint().port();
      acceptors_.push_back(std::move(acceptor));
    }
    return acceptors_.empty() ? error : asio::error_code();
  }

  uint16_t port() const override { return port_; }

  void Open(Receiver receiver, security::Lobby* lobby) override {
    receiver_ = std::move(receiver);
    lobby_ = lobby;
    for (Tcp::acceptor& acceptor : acceptors_) Accept(acceptor);
    thread_ = std::thread([this] {
      NameThisThread("grpc-accept");
      io_.run();
    });
  }

 private:
  void Accept(Tcp::acceptor& acceptor) {
    if (lobby_ != nullptr && lobby_->full()) {
      return AcceptAfter(security::Lobby::kPauseWhenFull, acceptor);
    }
    acceptor.async_accept([this, &acceptor](const asio::error_code& error, Tcp::socket socket) {
      if (error) {
        LOG_EVERY_T(WARNING, 10) << "cannot accept a gRPC client: " << error.message();
        return AcceptAfter(kPauseAfterFailure, acceptor);
      }
      Welcome(socket);
      Accept(acceptor);
    });
  }

  void AcceptAfter(Duration pause, Tcp::acceptor& acceptor) {
    const auto timer = std::make_shared<asio::steady_timer>(io_, pause);
    timer->async_wait([this, timer, &acceptor](const asio::error_code&) { Accept(acceptor); });
  }

  void Welcome(Tcp::socket& socket) {
    // These fail only on a socket that is broken already, which its first use then shows.
    asio::error_code error;
    std::ignore = socket.native_non_blocking(true, error);
    std::ignore = socket.set_option(Tcp::no_delay(true), error);
    std::ignore = socket.set_option(Tcp::socket::keep_alive(true), error);
    for (const auto& [option, value] : kSilenceLimits) {
      setsockopt(socket.native_handle(), IPPROTO_TCP, option, &value, sizeof value);
    }
    const Tcp::endpoint from = socket.remote_endpoint(error);
    receiver_(socket.release(), HostPort{from.address().to_string(), from.port()}.ToString());
  }

  asio::io_context io_{1};  // First, since the sockets below belong to it.
  std::vector<Tcp::acceptor> acceptors_;
  uint16_t port_ = 0;
  Receiver receiver_;
  security::Lobby* lobby_ = nullptr;
  std::thread thread_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Listener>> Listener::Bind(const HostPort& address) {
  RaiseDescriptorLimit();
  auto listener = std::make_unique<TcpListener>();
  const asio::error_code error = listener->Bind(address);
  if (error == asio::error::address_in_use) {
    return absl::UnavailableError(
        "the address is already in use; stop what has it, or choose another port");
  }
  if (error) return absl::UnavailableError(error.message());
  return listener;
}

}  // namespace thermos::rpc
