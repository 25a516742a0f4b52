#include "common/rpc/door.h"

#include <glog/logging.h>
#include <netinet/tcp.h>

#include <asio/executor_work_guard.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/post.hpp>
#include <asio/steady_timer.hpp>
#include <deque>
#include <thread>
#include <tuple>
#include <utility>
#include <vector>

#include "common/process/resources.h"
#include "common/process/ticker.h"
#include "common/rpc/passage.h"

namespace thermos::rpc {
namespace {

using Tcp = asio::ip::tcp;

// Accepting fails when the process is out of descriptors, and would fail again at once.
constexpr Duration kPauseAfterFailure = std::chrono::milliseconds(100);

// gRPC's pings cannot pass a reply that is stuck here, so TCP ends a connection whose client has
// taken nothing, or answered no probe, for twenty seconds.
constexpr std::pair<int, int> kSilenceLimits[] = {
    {TCP_USER_TIMEOUT, 20'000}, {TCP_KEEPIDLE, 10}, {TCP_KEEPINTVL, 5}};

// Accepts on the first thread, and deals the connections out to all in turn.
class RelayingDoor final : public Door {
 public:
  RelayingDoor(int threads, const security::ServerSecurity& security) {
    for (int i = 0; i < threads; ++i) contexts_.emplace_back(1);
    hall_.certificates = security.identity.certificates;
    if (security.tokens != nullptr) hall_.lobby.emplace();
  }
  ~RelayingDoor() override { Stop(); }

  asio::error_code Bind(const HostPort& address) {
    asio::error_code error;
    const auto found = Tcp::resolver(contexts_.front())
                           .resolve(address.host, "0", Tcp::resolver::numeric_service, error);
    port_ = address.port;
    for (const auto& entry : found) {
      const Tcp::endpoint endpoint(entry.endpoint().address(), port_);
      Tcp::acceptor acceptor(contexts_.front());
      if (acceptor.open(endpoint.protocol(), error) ||
          acceptor.set_option(Tcp::acceptor::reuse_address(true), error) ||
          acceptor.bind(endpoint, error) ||
          acceptor.listen(Tcp::acceptor::max_listen_connections, error)) {
        continue;
      }
      port_ = acceptor.local_endpoint().port();
      acceptors_.push_back(std::move(acceptor));
    }
    return acceptors_.empty() ? error : asio::error_code();
  }

  uint16_t port() const override { return port_; }

  void Open(Receiver receiver) override {
    hall_.receiver = std::move(receiver);
    for (Tcp::acceptor& acceptor : acceptors_) Accept(acceptor);
    for (asio::io_context& io : contexts_) {
      threads_.emplace_back([&io] {
        NameThisThread("grpc-door");
        const auto work = asio::make_work_guard(io);
        io.run();
      });
    }
  }

  void Stop() override {
    for (asio::io_context& io : contexts_) io.stop();
    for (std::thread& thread : std::exchange(threads_, {})) thread.join();
    // gRPC does not shut down while it has a write that nobody reads.
    std::unique_lock lock(hall_.mutex);
    const auto passages = hall_.visitors;
    lock.unlock();
    for (const auto& [name, passage] : passages) passage->Close();
  }

  std::shared_ptr<Visitor> Find(const std::string& peer) override {
    const std::lock_guard lock(hall_.mutex);
    const auto found = hall_.visitors.find(peer);
    return found == hall_.visitors.end() ? nullptr : found->second;
  }

 private:
  void Accept(Tcp::acceptor& acceptor) {
    if (hall_.lobby && hall_.lobby->full()) {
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
    const auto timer = std::make_shared<asio::steady_timer>(contexts_.front(), pause);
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
    const HostPort address{from.address().to_string(), from.port()};

    if (hall_.lobby) hall_.lobby->Enter(socket.native_handle());
    asio::io_context& io = contexts_[accepted_++ % contexts_.size()];
    asio::post(io, [passage = std::make_shared<Passage>(hall_, io, socket.release(),
                                                        address.ToString())] { passage->Start(); });
  }

  std::deque<asio::io_context> contexts_;  // First, since the sockets below belong to them.
  Hall hall_;
  std::vector<Tcp::acceptor> acceptors_;
  uint16_t port_ = 0;
  size_t accepted_ = 0;
  std::vector<std::thread> threads_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Door>> Door::Listen(const HostPort& address, int threads,
                                                   const security::ServerSecurity& security) {
  RaiseDescriptorLimit();  // A connection takes three.
  auto door = std::make_unique<RelayingDoor>(threads, security);
  const asio::error_code error = door->Bind(address);
  if (error) return absl::UnavailableError(error.message());
  return door;
}

}  // namespace thermos::rpc
