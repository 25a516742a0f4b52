#include "tests/sim/cluster/server.h"

#include <algorithm>
#include <vector>

#include "absl/strings/str_cat.h"
#include "tests/sim/cluster/master.h"
#include "thermos/internal/control.pb.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {
namespace {

constexpr Duration kUsualTurn = 100us;
constexpr Duration kUsualWorkDelay = 500us;
constexpr Duration kUsualDiskDelay = 2ms;
constexpr size_t kMaxTracedBytes = 240;

// Leases alone would drown the rest of a trace.
bool IsWorthTracing(const internal::PeerMessage& message) {
  return message.has_bulk() || message.log().batches_size() + message.log().acks_size() > 0;
}

std::string Describe(const internal::PeerMessage& message) {
  internal::LogTraffic log = message.log();
  log.clear_pieces();
  const std::string body =
      message.has_bulk() ? message.bulk().ShortDebugString() : log.ShortDebugString();
  return absl::StrCat("from ", message.from(), " with map ", message.map_version(), ": ",
                      body.substr(0, kMaxTracedBytes));
}

}  // namespace

SimServer::SimServer(Network& network, const NodeOptions& options, SimDirectory& directory,
                     std::unique_ptr<DataDirectory> data)
    : Process(network.world(), absl::StrCat(options.self.name, "#", Raw(options.self.id))),
      network_(network),
      info_(options.self),
      directory_(directory),
      data_(std::move(data)),
      node_(std::make_unique<Node>(options, *this, static_cast<NodeShell&>(*this))) {
  Trace("starts at " + info_.address);
  network_.servers[info_.address] = this;
  network_.unpowered.erase(info_.address);
  for (size_t index = 0; index < network_.masters.size(); ++index) ConnectToMaster(index);
  Every(Node::kTickInterval, [this] {
    node_->Tick();
    WakeWorker();
  });
  if (!data_) return;
  Every(Node::kDiskInterval, [this] {
    WakeLogSaver();
    WakeDiskKeeper();
  });
}

void SimServer::LosePower() {
  Trace("loses power");
  if (alive()) {
    network_.unpowered.insert(info_.address);
    Crash();
  }
  directory_.LosePower();
}

void SimServer::Crash() {
  Process::Crash();
  node_.reset();
  data_.reset();
  directory_.CutPowerAtCall(std::nullopt);
  directory_.FailReads(std::nullopt);  // Or the next run would refuse to start.
  network_.servers.erase(info_.address);
  network_.BreakConnectionsOf(*this);
}

void SimServer::WakeStream(ServerId peer, Lane lane) {
  const auto found = streams_.find({peer, lane});
  if (found == streams_.end()) return OpenStream(peer, lane);
  const Stream stream = found->second;
  const size_t log_bytes = TakesShortcuts() ? size_t{3} * node_->map()->block_bytes : kMessageBytes;
  while (stream.connection->writable()) {
    internal::PeerMessage message;
    if (!node_->TakePeerMessage(peer, lane, message, log_bytes)) return;
    stream.connection->Send([stream, message = std::move(message)]() mutable {
      stream.receiver->Receive(message, *stream.connection);
    });
  }
}

void SimServer::OpenStream(ServerId peer, Lane lane) {
  const std::vector<ServerInfo> peers = node_->Peers();
  const auto info = std::ranges::find(peers, peer, &ServerInfo::id);
  if (info == peers.end()) return;
  SimServer* const receiver = network_.ServerAt(info->address);
  const auto on_writable = [this, peer, lane] { WakeStream(peer, lane); };
  const auto on_broken = [this, peer, lane] {
    streams_.erase({peer, lane});
    node_->OnStreamBroken(peer, lane);
    OpenStream(peer, lane);
  };
  streams_[{peer, lane}] = {&network_.Connect(*this, receiver, {on_writable, on_broken}), receiver};
}

void SimServer::Receive(internal::PeerMessage& message, Connection& connection) {
  if (network_.intercept && !network_.intercept(message)) return;
  if (world().tracing() && IsWorthTracing(message)) Trace(Describe(message));
  const Turn turn = TakesShortcuts() ? Turn::kGoesOn : Turn::kEnds;
  if (!node_->OnPeerMessage(message, turn).ok()) connection.Break();
  if (turn == Turn::kEnds || !message.has_log() || std::exchange(in_turn_, true)) return;
  After(world().Delay(kUsualTurn), [this] {
    in_turn_ = false;
    node_->EndTurn();
  });
}

void SimServer::WakeWorker() {
  if (std::exchange(work_due_, true)) return;
  After(world().Delay(kUsualWorkDelay), [this] {
    work_due_ = false;
    if (!work_stalled_ && node_->Work()) WakeWorker();
  });
}

void SimServer::WakeTicker() {
  if (std::exchange(tick_due_, true)) return;
  After(world().Delay(kUsualWorkDelay), [this] {
    tick_due_ = false;
    node_->Tick();
  });
}

void SimServer::WakeLogSaver() {
  UseDisk(save_due_, [this] { node_->SaveLog(); });
}

void SimServer::WakeDiskKeeper() {
  UseDisk(upkeep_due_, [this] {
    if (node_->TendDisk()) WakeDiskKeeper();
  });
}

void SimServer::UseDisk(bool& due, Action action) {
  if (!data_ || std::exchange(due, true)) return;
  After(world().Delay(kUsualDiskDelay), [this, &due, action = std::move(action)] {
    due = false;
    try {
      if (!disk_stalled_) action();
    } catch (const PowerIsCut&) {
      LosePower();
    }
  });
}

void SimServer::SetLogAlarm(std::optional<Duration> delay) {
  ++alarms_set_;
  if (!delay) return;
  After(*delay, [this, alarm = alarms_set_] {
    if (alarm == alarms_set_) node_->OnLogAlarm();
  });
}

void SimServer::ConnectToMaster(size_t index) {
  SimMaster* const master = network_.masters[index];
  to_masters_[index] = {
      master, &network_.Connect(*this, master, {[] {}, [this, index] { ConnectToMaster(index); }})};
}

void SimServer::SendHeartbeat(internal::Heartbeat heartbeat) {
  for (const auto& [index, way] : to_masters_) {
    if (!way.second->writable()) continue;
    way.second->Send([this, master = way.first, connection = way.second, heartbeat] {
      master->OnHeartbeat(heartbeat, *this, *connection);
    });
  }
}

}  // namespace thermos
