#include "master/server/port_prober.h"

#include <asio/connect.hpp>
#include <asio/executor_work_guard.hpp>
#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/post.hpp>
#include <asio/steady_timer.hpp>
#include <set>
#include <string>
#include <thread>
#include <tuple>
#include <utility>

#include "common/process/address.h"
#include "common/process/ticker.h"

namespace thermos {

class PortProber::Loop {
 public:
  explicit Loop(std::function<void(ServerId)> on_refused) : on_refused_(std::move(on_refused)) {}

  ~Loop() {
    io_.stop();
    thread_.join();
  }

  void Probe(ServerId server, HostPort address) {
    asio::post(io_, [this, server, address = std::move(address)] {
      if (!under_way_.insert(server).second) return;
      resolver_.async_resolve(address.host, std::to_string(address.port),
                              Tcp::resolver::numeric_service,
                              [this, server](asio::error_code error, const auto& endpoints) {
                                error ? End(server, error) : Connect(server, endpoints);
                              });
    });
  }

 private:
  using Tcp = asio::ip::tcp;

  static constexpr Duration kConnectTimeout = std::chrono::seconds(1);

  void Connect(ServerId server, const Tcp::resolver::results_type& endpoints) {
    const auto socket = std::make_shared<Tcp::socket>(io_);
    const auto timer = std::make_shared<asio::steady_timer>(io_, kConnectTimeout);
    timer->async_wait([socket](asio::error_code error) { std::ignore = socket->close(error); });
    asio::async_connect(
        *socket, endpoints,
        [this, server, socket, timer](asio::error_code error, const Tcp::endpoint&) {
          timer->cancel();
          End(server, error);
        });
  }

  void End(ServerId server, asio::error_code error) {
    under_way_.erase(server);
    // A container that has ended takes its name and its address with it.
    if (error == asio::error::connection_refused || error == asio::error::host_not_found ||
        error == asio::error::host_unreachable) {
      on_refused_(server);
    }
  }

  const std::function<void(ServerId)> on_refused_;
  asio::io_context io_;
  Tcp::resolver resolver_{io_};
  std::set<ServerId> under_way_;
  std::thread thread_{[this] {
    NameThisThread("prober");
    const auto work = asio::make_work_guard(io_);
    io_.run();
  }};
};

PortProber::PortProber(std::function<void(ServerId)> on_refused)
    : loop_(std::make_unique<Loop>(std::move(on_refused))) {}

PortProber::~PortProber() = default;

void PortProber::Probe(const ServerInfo& server) {
  if (auto address = ParseHostPort(server.address); address.ok()) {
    loop_->Probe(server.id, *std::move(address));
  }
}

}  // namespace thermos
