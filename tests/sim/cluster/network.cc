#include "tests/sim/cluster/network.h"

#include <algorithm>

#include "tests/sim/cluster/master.h"
#include "tests/sim/cluster/server.h"

namespace thermos {
namespace {

// A caller with this many messages under way must wait, as for a full socket buffer.
constexpr size_t kWindowMessages = 8;

constexpr Duration kMaxTimeToNoticeBreak = 30ms;
// How long a connection that is cut may hold on.
constexpr Duration kMaxKeepalive = 2s;

}  // namespace

Connection::Connection(Network& network, Process& caller, Process* callee, Handlers handlers)
    : network_(network),
      world_(network.world()),
      handlers_(std::move(handlers)),
      forth_{&caller, callee},
      back_{callee, &caller} {
  if (callee == nullptr) Break();
  Push(forth_, [this] {
    handlers_.on_accepted();
    Reply([this] {
      if (broken_) return;
      open_ = true;
      handlers_.on_writable();
    });
  });
}

bool Connection::Touches(const Process& process) const {
  return forth_.from == &process || forth_.to == &process;
}

void Connection::Send(Action message) {
  Push(forth_, std::move(message));
  if (forth_.queue.size() < kWindowMessages && !world_.random().OneIn(8)) return;
  busy_ = true;
  AwaitRoom();
}

void Connection::AwaitRoom() {
  const bool full = forth_.queue.size() >= kWindowMessages;
  forth_.from->After(full ? 5ms : network_.Latency(), [this] {
    if (broken_) return;
    if (forth_.queue.size() >= kWindowMessages) return AwaitRoom();
    busy_ = false;
    handlers_.on_writable();
  });
}

void Connection::Push(Direction& direction, Action message) {
  if (broken_) return;
  const Duration latency = network_.Latency();
  direction.queue.emplace_back(world_.now() + latency, std::move(message));
  if (std::exchange(direction.pumping, true)) return;
  world_.After(latency, [this, &direction] { Pump(direction); });
}

void Connection::Pump(Direction& direction) {
  const auto again = [this, &direction] { Pump(direction); };
  while (!direction.queue.empty()) {
    const Duration wait = direction.queue.front().first - world_.now();
    if (wait > 0us) return world_.After(wait, again);
    if (network_.IsCut(*direction.from, *direction.to)) {
      world_.After(world_.random().UpTo(kMaxKeepalive), [this, &direction] {
        if (network_.IsCut(*direction.from, *direction.to)) Break();
      });
      return world_.Block(again);
    }
    if (!direction.to->alive()) {
      direction.queue.clear();
      return Break();
    }
    if (direction.to->paused()) return world_.Block(again);
    const Action message = std::move(direction.queue.front().second);
    direction.queue.pop_front();
    message();
  }
  direction.pumping = false;
}

void Connection::Break() {
  if (std::exchange(broken_, true)) return;
  Random& random = world_.random();
  for (Direction* direction : {&forth_, &back_}) {
    direction->queue.resize(random.Between(0, direction->queue.size()));
    if (direction->queue.empty() || !random.OneIn(3)) continue;
    direction->queue.front().first += random.UpTo(3 * kMaxTimeToNoticeBreak);
  }
  forth_.from->After(1ms + random.UpTo(kMaxTimeToNoticeBreak), handlers_.on_broken);
  if (forth_.to == nullptr || !handlers_.on_broken_at_callee) return;
  forth_.to->After(1ms + random.UpTo(kMaxTimeToNoticeBreak), handlers_.on_broken_at_callee);
}

Connection& Network::Connect(Process& caller, Process* callee, Connection::Handlers handlers) {
  return connections_.emplace_back(*this, caller, callee, std::move(handlers));
}

SimServer* Network::ServerAt(const std::string& address) const {
  const auto found = servers.find(HostOf(address));
  return found != servers.end() ? found->second : nullptr;
}

StreamPort Network::RedisPortAt(const std::string& address) const {
  for (SimMaster* const master : masters) {
    if (master != nullptr && master->name() == HostOf(address)) {
      return master->client_port().NextLoop();
    }
  }
  SimServer* const server = ServerAt(address);
  return server != nullptr ? server->client_port().NextLoop() : StreamPort();
}

bool Network::Refuses(const Process& caller, const std::string& address) {
  const SimServer* const server = ServerAt(address);
  if (server == nullptr) return !unpowered.contains(address);
  return rejecting.contains(address) && IsCut(caller, *server);
}

void Network::BreakConnectionsOf(const Process& process) {
  world_.Trace(process.name(), "loses its connections");
  for (Connection& connection : connections_) {
    if (connection.Touches(process)) connection.Break();
  }
}

void Network::BreakConnections(const Process& one, const Process& other) {
  for (Connection& connection : connections_) {
    if (connection.Touches(one) && connection.Touches(other)) connection.Break();
  }
}

void Network::Cut(const Process& from, const Process& to) {
  world_.Trace(from.name(), "cannot reach " + to.name());
  cuts_.emplace(&from, &to);
}

void Network::Mend(const Process& from, const Process& to) {
  if (cuts_.erase({&from, &to}) == 0) return;
  world_.Trace(from.name(), "can reach " + to.name());
  world_.Unblock();
}

void Network::MendAll() {
  world_.Trace("network", "is whole");
  cuts_.clear();
  rejecting.clear();
  world_.Unblock();
}

}  // namespace thermos
