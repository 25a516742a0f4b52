#include "common/redis/server.h"

#include <algorithm>
#include <thread>

#include "common/process/program.h"
#include "common/process/resources.h"
#include "common/security/flags.h"

namespace thermos::redis {
namespace {

// For peers, files and gRPC's clients, which Redis clients must not starve.
constexpr size_t kReservedDescriptors = 1024;
// A request can cross the end of an idle connection, but not an end that comes with a reply. So a
// drain gives busy clients this long to send one more.
constexpr auto kIdleGrace = std::chrono::milliseconds(250);
constexpr auto kDrainPollInterval = std::chrono::milliseconds(5);

size_t ClientsThatDescriptorsAllow(PortKind kind) {
  // A master's client has a connection of its own to a server during a step across partitions.
  const size_t per_client = kind == PortKind::kPlain ? 2 : 1;
  const size_t all = RaiseDescriptorLimit();
  return (all - std::min(kReservedDescriptors, all / 2)) / per_client;
}

}  // namespace

Server::Server(std::unique_ptr<net::Listener> listener, PortKind kind, net::ClientMemory& memory,
               size_t max_clients)
    : port_({kind, listener->address().port,
             std::min(max_clients, ClientsThatDescriptorsAllow(kind)), RandomId()},
            SystemClock(), memory),
      listener_(std::move(listener)) {}

void Server::Start(const net::Loops& loops,
                   const std::function<std::unique_ptr<Backend>(size_t)>& make_backend) {
  loops_ = &loops;
  port_.tokens = security::ThisServer().tokens;
  connections_.reserve(loops.size());
  for (size_t i = 0; i < loops.size(); ++i) {
    connections_.push_back(std::make_unique<ConnectionSet>(port_, *loops[i], make_backend(i)));
  }
  listener_->Start(*loops.front(), std::bind_front(&Server::Accept, this));
  pause_timer_.emplace(*loops.front(), [this] {
    port_.pauses.Tick(SystemClock().Now());
    pause_timer_->RingWithin(PauseDetector::kTickInterval);
  });
  pause_timer_->RingWithin(Duration::zero());
}

void Server::Accept(std::unique_ptr<net::Socket> socket) {
  if (arriving_ + port_.client_count() >= port_.info().max_clients) {
    ++port_.rejected_connections;
    return socket->Send("-ERR max number of clients reached\r\n");
  }
  ++arriving_;
  const size_t loop = accepted_++ % loops_->size();
  (*loops_)[loop]->Post(
      [this, loop, arrival = std::make_shared<std::unique_ptr<net::Socket>>(std::move(socket))] {
        net::Socket& arrived = **arrival;
        arrived.Attach(*(*loops_)[loop]);
        connections_[loop]->Add(std::move(*arrival), arrived.remote_address().ToString(),
                                arrived.local_address().ToString());
        --arriving_;
      });
}

void Server::Drain(Instant deadline) {
  loops_->front()->Call([this] { listener_.reset(); });
  port_.draining = true;
  AwaitLastReplies(std::min(deadline, SystemClock().Now() + kIdleGrace));
  for (size_t i = 0; i < loops_->size(); ++i) {
    (*loops_)[i]->Call([&] { connections_[i]->DrainAll(); });
  }
  AwaitLastReplies(deadline);
}

void Server::AwaitLastReplies(Instant deadline) const {
  while (arriving_ + port_.clients_with_open_output > 0 && SystemClock().Now() < deadline) {
    std::this_thread::sleep_for(kDrainPollInterval);
  }
}

std::unique_ptr<net::Listener> ListenOrExit(std::string_view flag) {
  if (flag.empty()) return nullptr;
  const HostPort address = FlagOrExit("resp_listen", ParseHostPort(flag));
  security::CheckListenOrExit("resp_listen", address);
  return FlagOrExit("resp_listen", net::Listener::Bind(address));
}

}  // namespace thermos::redis
